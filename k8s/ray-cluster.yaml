apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: dmot
spec:
  rayVersion: 2.61.0
  authOptions:
    mode: token  # The operator makes the token, and keeps it in a secret.
  upgradeStrategy:
    type: Recreate  # Without it, running pods keep their old image and settings.
  enableInTreeAutoscaling: true
  autoscalerOptions:
    version: v2
    idleTimeoutSeconds: 300
    resources:
      requests: {cpu: 250m, memory: 512Mi}
      limits: {cpu: 500m, memory: 512Mi}
    securityContext: &container-security
      allowPrivilegeEscalation: false
      capabilities: {drop: [ALL]}
  headGroupSpec:
    rayStartParams:
      num-cpus: "0"  # The head runs drivers, and no trial.
      dashboard-host: 0.0.0.0
    template:
      metadata:
        labels: {app: ray}
      spec:
        enableServiceLinks: false
        securityContext: &pod-security
          runAsNonRoot: true
          runAsUser: 1000
          fsGroup: 1000
          seccompProfile: {type: RuntimeDefault}
        containers:
          - name: ray-head
            image: dmot-ray
            env:
              - {name: MLFLOW_TRACKING_URI, value: "http://mlflow:5000"}
              - {name: DMOT_RESULTS, value: /results}
              - {name: DMOT_WAIT_FOR_WORKERS, value: "900"}
            ports:
              - {name: gcs-server, containerPort: 6379}
              - {name: dashboard, containerPort: 8265}
            readinessProbe:
              tcpSocket: {port: 8265}
            livenessProbe:
              tcpSocket: {port: 6379}
              initialDelaySeconds: 60
              failureThreshold: 6
            resources:
              requests: {cpu: "2", memory: 8Gi}
              limits: {cpu: "2", memory: 8Gi}
            securityContext: *container-security
            volumeMounts:
              - {name: results, mountPath: /results}
        volumes:
          - name: results
            persistentVolumeClaim: {claimName: results}
  workerGroupSpecs:
    - groupName: workers
      replicas: 1
      minReplicas: 0
      maxReplicas: 25
      rayStartParams:
        num-cpus: "4"
        dashboard-agent-listen-port: "52365"
      template:
        metadata:
          labels: {app: ray}
        spec:
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext: *pod-security
          containers:
            - name: ray-worker
              image: dmot-ray
              readinessProbe:
                tcpSocket: {port: 52365}
              livenessProbe:
                tcpSocket: {port: 52365}
                initialDelaySeconds: 60
                failureThreshold: 6
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {cpu: "4", memory: 8Gi}
              securityContext: *container-security
