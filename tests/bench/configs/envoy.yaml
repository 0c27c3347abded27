static_resources:
  secrets:
    - { name: client, generic_secret: { secret: { inline_string: "$secret" } } }
    - { name: hmac, generic_secret: { secret: { inline_string: "$key" } } }
  listeners:
    - address: { socket_address: { address: 127.0.0.1, port_value: $port } }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: app
                use_remote_address: true
                generate_request_id: false
                route_config:
                  virtual_hosts:
                    - name: app
                      domains: ["*"]
                      routes: [{ match: { prefix: /app }, route: { cluster: app } }]
                http_filters:
                  - name: envoy.filters.http.oauth2
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.oauth2.v3.OAuth2
                      config:
                        authorization_endpoint: http://127.0.0.1:$provider/auth
                        token_endpoint: { cluster: provider, uri: "http://127.0.0.1:$provider/token", timeout: 10s }
                        redirect_uri: http://127.0.0.1:$port/app/callback
                        redirect_path_matcher: { path: { exact: /app/callback } }
                        signout_path: { path: { exact: /app/logout } }
                        auth_scopes: [openid, profile, email]
                        auth_type: BASIC_AUTH
                        forward_bearer_token: true
                        credentials:
                          client_id: envoy
                          token_secret: { name: client }
                          hmac_secret: { name: hmac }
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: app
      load_assignment:
        cluster_name: app
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: $upstream } } }
    - name: provider
      load_assignment:
        cluster_name: provider
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: $provider } } }
