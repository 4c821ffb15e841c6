# The scalability study, as a job on the cluster of the folder above.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: dmot
resources:
  - ray-job.yaml
images:
  - name: dmot-ray
    newName: dmot-ray  # As in ../kustomization.yaml.
    newTag: 0.3.0
