// `oidc-provider` with its own in-memory store and nothing in front of it: the peer of the built-in
// provider, and where the proxies' users sign in.
import Provider from "oidc-provider";
import { newKeyPair } from "../../provider/keys.js";
import { interactions } from "../../provider/pages.js";

const { port, secret, callbacks, groups } = JSON.parse(process.argv[2]);
const newKey = (alg) => newKeyPair(alg).privateKey.export({ format: "jwk" });
const machine = { grant_types: ["client_credentials"], response_types: [] };
const web = { grant_types: ["authorization_code", "refresh_token"] };
const clients = [
  { client_id: "reference", ...machine },
  { client_id: "jwt", ...machine },
  ...Object.entries(callbacks).map(([client_id, uri]) => ({ client_id, redirect_uris: [uri], ...web })),
];

const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: clients.map((client) => ({ ...client, client_secret: secret })),
  jwks: { keys: [newKey("RS256"), newKey("ES256")] },
  cookies: { keys: [crypto.randomUUID()] },
  scopes: ["openid", "offline_access", "api"],
  claims: { openid: ["sub"], email: ["email"], profile: ["name", "preferred_username", "realm_access", "groups"] },
  conformIdTokenClaims: false,
  issueRefreshToken: () => true,
  ttl: { AccessToken: 3600, ClientCredentials: 3600 },
  findAccount: (_, sub) => ({
    accountId: sub,
    claims: () => ({
      sub,
      name: `Test ${sub}`,
      preferred_username: sub,
      email: `${sub}@example.test`,
      realm_access: { roles: ["View"] },
      groups: groups[sub],
    }),
  }),
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: (_, client, token) => client.clientId === token.clientId },
    // It issues JWTs only for a resource.
    resourceIndicators: {
      enabled: true,
      defaultResource: (_, client) => (client.clientId === "jwt" ? "urn:api" : undefined),
      getResourceServerInfo: () => ({ scope: "api", accessTokenFormat: "jwt", jwt: { sign: { alg: "ES256" } } }),
    },
  },
});
if (Object.keys(callbacks).length > 0) provider.use(interactions(provider));
provider.listen(port, "127.0.0.1");
