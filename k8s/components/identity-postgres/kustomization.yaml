# Listed after components/identity, this trades its volume for several replicas. Name the database
# in identity.json, and put its password in the Secret doorward-identity-database.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - scaling.yaml
patches:
  - path: deployment.yaml
    target: {kind: Deployment, name: identity}
  - target: {kind: PersistentVolumeClaim, name: identity}
    patch: |
      {$patch: delete, apiVersion: v1, kind: PersistentVolumeClaim, metadata: {name: identity}}
  - target: {kind: NetworkPolicy, name: identity}
    patch: |
      # PostgreSQL, in the cluster or outside it.
      - {op: add, path: /spec/egress/-, value: {ports: [{port: 5432}]}}
