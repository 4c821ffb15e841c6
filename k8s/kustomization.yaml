# The service. docs/cluster.md says which secret to create first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: dmot
resources:
  - namespace.yaml
  - storage.yaml
  - postgres.yaml
  - mlflow.yaml
  - ray-cluster.yaml
  - network-policy.yaml
images:
  - name: dmot-ray
    newName: dmot-ray  # Your registry's name for the image built from the Dockerfile.
    newTag: 0.3.0
