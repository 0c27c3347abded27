apiVersion: apps/v1
kind: Deployment
metadata:
  name: identity
spec:
  # Left to the autoscaler.
  replicas: null
  minReadySeconds: 5
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 25%, maxUnavailable: 0}
  template:
    spec:
      topologySpreadConstraints:
        - &spread
          topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: identity}
          matchLabelKeys: [pod-template-hash]
        - <<: *spread
          topologyKey: topology.kubernetes.io/zone
      containers:
        - name: doorward
          # With nowhere to write, a pod whose settings name no PostgreSQL does not start.
          workingDir: null
          env:
            - {name: DOORWARD_Services__DrainSeconds, value: "10"}
          volumeMounts:
            - {$patch: delete, mountPath: /var/lib/doorward}
      volumes:
        - {$patch: delete, name: data}
        - name: secrets
          projected:
            sources:
              - secret: {name: doorward-identity}
              - secret: {name: doorward-identity-database}
