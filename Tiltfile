# tilt up                Doorward, its built-in provider and Redis in the current development cluster
# tilt up -- --keycloak  The same with Keycloak as the provider
# tilt up -- --local     Plain processes, with no cluster; needs cargo, redis-server and nginx

PORT = 8080
IDENTITY_PORT = 8084
IDENTITY_URL = "http://127.0.0.1:%d" % IDENTITY_PORT
USERS = ["viewer", "editor", "admin", "guest"]
PASSWORD_FILE = "secrets/user-password"

def make_secrets(folder, keys):
    return ["k8s/tilt/make-secrets", folder] + keys

def identity_secrets(client_secret):
    return ["Identity__Keys", client_secret] + ["Users__dev__%s=%s" % (user, PASSWORD_FILE) for user in USERS]

def say_how_to_sign_in(password_file):
    print("Sign in as one of %s. The password is in %s." % (", ".join(USERS), password_file))

def secret(name, keys):
    """A Secret whose values are made once, and kept in a folder that git ignores."""
    folder = "secrets/cluster/" + name
    local(make_secrets(folder, keys), quiet = True, echo_off = True)
    files = [key.partition("=")[0] for key in keys]
    return encode_yaml({
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": {"name": name, "namespace": "doorward-dev"},
        "stringData": {file: str(read_file(folder + "/" + file)) for file in files},
    })

def in_cluster(provider):
    docker_build("doorward", ".", build_args = {"PROFILE": "quick"})
    k8s_yaml(kustomize("k8s/overlays/dev" if provider == "keycloak" else "k8s/overlays/dev-identity"))
    k8s_yaml(secret("doorward", ["Oidc__ClientSecret", "Session__Keys", "Services__Token"]))
    k8s_yaml(secret("doorward-redis", ["Services__RedisPassword"]))

    if provider == "keycloak":
        k8s_yaml(secret("keycloak", ["admin-password", "user-password"]))
        k8s_resource("keycloak", links = [link("http://127.0.0.1:%d/keycloak/admin/" % PORT, "Keycloak")])
        say_how_to_sign_in("secrets/cluster/keycloak/user-password")
    else:
        client_secret = "Clients__dev__doorward=secrets/cluster/doorward/Oidc__ClientSecret"
        k8s_yaml(secret("doorward-identity", identity_secrets(client_secret)))
        k8s_resource(
            "identity",
            port_forwards = [port_forward(IDENTITY_PORT, 8080, name = "Provider", host = "127.0.0.1")],
            links = [link(IDENTITY_URL + "/admin/oauth/", "Admin UI")],
        )
        say_how_to_sign_in(PASSWORD_FILE)

    k8s_resource("token-refresh", resource_deps = ["redis"])
    k8s_resource("login-edge", resource_deps = ["token-refresh"])
    k8s_resource(
        "proxy",
        # nginx looks up their Services when it starts.
        resource_deps = ["login-edge", "pages", provider],
        port_forwards = [port_forward(PORT, 8080, name = "Doorward", host = "127.0.0.1")],
    )

def listening(port):
    return probe(period_secs = 1, tcp_socket = tcp_socket_action(port, host = "127.0.0.1"))

def ready(port):
    return probe(period_secs = 1, http_get = http_get_action(port, host = "127.0.0.1", path = "/readyz"))

def identity_as_a_process(binary):
    """Returns the variables with which the other services sign in there."""
    secrets, ops_port = "secrets/local-identity", 9094
    local(make_secrets(secrets, identity_secrets("Clients__dev__doorward")), quiet = True, echo_off = True)
    local_resource(
        "identity",
        serve_cmd = [
            binary,
            "identity",
            "--config-dir=k8s/tilt",
            "--secrets-dir=" + secrets,
            "--http=127.0.0.1:%d" % IDENTITY_PORT,
            "--ops=127.0.0.1:%d" % ops_port,
        ],
        # Under secrets/ like the key that opens it, so that the two are deleted together.
        serve_env = {"DOORWARD_ENV": "development", "DOORWARD_Identity__Database": "sqlite:secrets/identity.db"},
        deps = [binary, "k8s/tilt/identity.json"],
        resource_deps = ["build"],
        readiness_probe = ready(ops_port),
        links = [link(IDENTITY_URL + "/admin/oauth/", "Admin UI")],
    )
    say_how_to_sign_in(PASSWORD_FILE)
    return {
        "DOORWARD_Oidc__Authority": IDENTITY_URL,
        "DOORWARD_Oidc__BackChannelAuthority": IDENTITY_URL,
        "DOORWARD_Oidc__ClientId": "doorward",
        "DOORWARD_Oidc__ClientSecret": str(read_file(secrets + "/Clients__dev__doorward")),
        "DOORWARD_Session__OnProviderOutage": "Keep",
    }

def as_processes():
    binary, secrets, scratch = "target/debug/doorward", "secrets/local", "target/tilt"

    # Not Redis's usual port, where a system-wide one may be listening.
    redis_port = 6390

    local_resource(
        "build",
        cmd = "cargo build --package doorward --features dev-login --target-dir target",
        deps = ["Cargo.toml", "Cargo.lock", "proto", "services", "shared"],
    )
    local_resource("secrets", cmd = make_secrets(secrets, ["Session__Keys", "Services__Token"]))
    local_resource(
        "redis",
        cmd = ["mkdir", "-p", scratch],
        serve_cmd = ["redis-server", "--bind", "127.0.0.1", "--port", str(redis_port), "--dir", scratch, "--appendonly", "yes"],
        readiness_probe = listening(redis_port),
    )

    variables = {
        "DOORWARD_ENV": "development",
        "DOORWARD_Services__Redis": "redis://127.0.0.1:%d" % redis_port,
        "DOORWARD_Services__DrainSeconds": "0",
    }
    first = ["redis"]
    watch_file("configs")
    watch_file(secrets)
    if not str(local(["k8s/tilt/own-provider", "configs", secrets], quiet = True, echo_off = True)):
        variables.update(identity_as_a_process(binary))
        first.append("identity")

    # The gRPC ports are those of configs/services.json.
    for name, ports, needs in [
        ("token-refresh", {"grpc": 50052, "ops": 9092}, first),
        ("login-edge", {"http": 8081, "grpc": 50051, "ops": 9091}, ["token-refresh"]),
        ("pages", {"http": 8083, "ops": 9093}, ["login-edge"]),
    ]:
        addresses = ["--%s=127.0.0.1:%d" % pair for pair in ports.items()]
        local_resource(
            name,
            serve_cmd = [binary, name, "--secrets-dir", secrets] + addresses,
            serve_env = variables,
            deps = [binary, "configs"],
            resource_deps = ["build", "secrets"] + needs,
            readiness_probe = ready(ports["ops"]),
        )

    local_resource(
        "proxy",
        # Debian keeps nginx in /usr/sbin, which is on root's PATH only.
        serve_cmd = 'PATH="$PATH:/usr/sbin" exec nginx -e stderr -p "$PWD/%s" -c "$PWD/k8s/tilt/nginx.conf"' % scratch,
        deps = ["k8s/tilt/nginx.conf", "k8s/overlays/dev/routes.conf"],
        resource_deps = ["pages"],
        readiness_probe = listening(PORT),
        links = [link("http://127.0.0.1:%d" % PORT, "Doorward")],
    )

config.define_bool("local", usage = "Run plain processes, with no cluster")
config.define_bool("keycloak", usage = "In the cluster, sign in at Keycloak")
flags = config.parse()
if not flags.get("local", False):
    in_cluster("keycloak" if flags.get("keycloak", False) else "identity")
elif flags.get("keycloak", False):
    fail("--keycloak needs a cluster, so it cannot go with --local")
else:
    as_processes()
