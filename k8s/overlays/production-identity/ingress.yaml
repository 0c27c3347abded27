apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: identity
  # Room for a redirect with a long address, and more time than Services.RequestTimeoutSeconds.
  annotations:
    # ingress-nginx
    nginx.ingress.kubernetes.io/proxy-buffer-size: 16k
    nginx.ingress.kubernetes.io/proxy-buffers-number: "4"
    nginx.ingress.kubernetes.io/proxy-busy-buffers-size: 32k
    nginx.ingress.kubernetes.io/proxy-read-timeout: "60"
    # An access log would record the ID tokens in logout addresses.
    nginx.ingress.kubernetes.io/enable-access-log: "false"
    # F5's NGINX Ingress Controller
    nginx.org/proxy-buffer-size: 16k
    nginx.org/proxy-buffers: 4 16k
    nginx.org/proxy-read-timeout: 60s
spec:
  ingressClassName: nginx
  tls:
    - hosts: [&host id.example.com]
      secretName: doorward-identity-tls
  rules:
    - host: *host
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: {name: identity, port: {name: http}}
