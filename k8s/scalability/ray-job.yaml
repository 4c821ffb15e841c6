apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: scalability
spec:
  # A RayJob that has ended never runs again. To resume from the same folder, replace it:
  #   kubectl replace --force -k k8s/scalability
  # The time limit is in the command, as activeDeadlineSeconds would fail the RayJob and leave the
  # study running on this shared cluster.
  entrypoint: timeout --kill-after=60 6h python /opt/dmot/jobs/scalability.py --runs 100 --out /results/scalability
  metadata:  # With these, `dmot jobs` lists, stops and fetches it like a submitted study.
    dmot.name: scalability
    dmot.out: /results/scalability
  clusterSelector:
    ray.io/cluster: dmot
  submissionMode: K8sJobMode
  submitterPodTemplate:
    metadata:
      labels: {app: ray}
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: submitter
          image: dmot-ray
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
