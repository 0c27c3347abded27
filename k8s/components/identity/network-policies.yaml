apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: identity
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: identity}
  policyTypes: [Ingress, Egress]
  ingress:
    # From anywhere: each cluster has its own addresses for the ingress controller and Prometheus.
    - ports: [{port: 8080}, {port: 9090}]
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53}]
    # Other clients' back-channel logout, upstream providers and an SMS gateway; then mail.
    - ports: [{port: 443}, {port: 465}, {port: 587}]
    # Back-channel logout.
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: login-edge}
      ports: [{port: 8080}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: identity-clients
spec:
  podSelector:
    matchExpressions:
      - {key: app.kubernetes.io/name, operator: In, values: [login-edge, token-refresh]}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: identity}
      ports: [{port: 8080}]
