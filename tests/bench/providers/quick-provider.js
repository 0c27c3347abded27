// A provider that does the least that a login needs, so that a hundred thousand fit into a run. It
// rotates refresh tokens, and revokes the grant of one that comes twice. The start of a user's
// name can ask for a short first access token.
import { randomUUID, sign } from "node:crypto";
import http from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { newKeyPair } from "../../provider/keys.js";

// The size of a typical JWT, since it decides what a session takes in Redis.
const ACCESS_TOKEN_BYTES = 1000;
const HOUR = 3600;
const FIRST_TOKEN_SECONDS = { due: 1, brief: 20, holding: 600 };

const { port, groups } = JSON.parse(process.argv[2]);
const issuer = `http://127.0.0.1:${port}`;
const { privateKey, publicKey } = newKeyPair("ES256");
const codes = new Map();
const refreshTokens = new Map();
const seen = { refreshes: 0, repeats: 0, peak: 0, milliseconds: {}, ages: [] };
let [delay, inFlight] = [0, 0];

function jwt(typ, sub, claims) {
  const iat = Math.floor(Date.now() / 1000);
  const realm_access = { roles: [sub === "admin" ? "Admin" : "View"] };
  const body = [
    { alg: "ES256", kid: "only", typ },
    { iss: issuer, aud: "doorward", sub, iat, exp: iat + HOUR, realm_access, ...claims },
  ]
    .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
    .join(".");
  const signature = sign("sha256", Buffer.from(body), { key: privateKey, dsaEncoding: "ieee-p1363" });
  return `${body}.${signature.toString("base64url")}`;
}

function tokens(grant, expires_in) {
  const { user, nonce, sid, aud } = grant;
  grant.newest = randomUUID();
  grant.issued = performance.now();
  refreshTokens.set(grant.newest, grant);
  const profile = { name: `Test ${user}`, preferred_username: user, email: `${user}@example.test` };
  return {
    token_type: "Bearer",
    access_token: randomUUID().padEnd(ACCESS_TOKEN_BYTES, "x"),
    id_token: jwt("JWT", user, { nonce, sid, aud, ...profile, ...(user.startsWith("staff") && { groups }) }),
    refresh_token: grant.newest,
    expires_in,
  };
}

function exchange(code) {
  const grant = codes.get(code);
  codes.delete(code);
  return grant && tokens(grant, FIRST_TOKEN_SECONDS[grant.user.split("-")[0]] ?? HOUR);
}

async function refresh(token) {
  const [grant, started] = [refreshTokens.get(token), performance.now()];
  if (!grant) return;
  const isRepeat = grant.newest !== token;
  grant.newest = null;
  if (isRepeat) {
    seen.repeats++;
    return;
  }
  seen.refreshes++;
  seen.ages.push((started - grant.issued) / 1000);
  seen.peak = Math.max(seen.peak, ++inFlight);
  const answer = tokens(grant, HOUR);
  if (delay) await sleep(delay);
  inFlight--;
  seen.milliseconds[grant.user] = performance.now() - started;
  return answer;
}

const routes = {
  "/.well-known/openid-configuration": () => ({
    issuer,
    authorization_endpoint: `${issuer}/authorize`,
    token_endpoint: `${issuer}/token`,
    jwks_uri: `${issuer}/jwks`,
    response_types_supported: ["code"],
    subject_types_supported: ["public"],
    id_token_signing_alg_values_supported: ["ES256"],
  }),
  "/jwks": () => ({ keys: [{ ...publicKey.export({ format: "jwk" }), kid: "only" }] }),
  "/authorize": (params) => {
    const code = randomUUID();
    const [user, nonce, aud] = ["user", "nonce", "client_id"].map((name) => params.get(name));
    codes.set(code, { user, nonce, aud, sid: randomUUID() });
    return `${params.get("redirect_uri")}?${new URLSearchParams({ code, state: params.get("state") })}`;
  },
  "/token": (params) => (params.has("code") ? exchange(params.get("code")) : refresh(params.get("refresh_token"))),
  // The rest is for the benchmark itself.
  "/bearer-tokens": (params) =>
    Array.from({ length: Number(params.get("count")) }, (_, n) =>
      jwt("at+jwt", `user-${n}`, { client_id: "job", scope: "api", jti: randomUUID() }),
    ),
  "/delay": (params) => {
    delay = Number(params.get("milliseconds"));
    return delay;
  },
  "/seen": () => seen,
};

const server = http.createServer({ keepAliveTimeout: 600_000 }, async (request, response) => {
  const [path, query] = request.url.split("?");
  const answer = await routes[path]?.(new URLSearchParams(request.method === "POST" ? await text(request) : query));
  response.statusCode = answer === undefined ? 400 : 200;
  response.setHeader("content-type", "application/json");
  response.end(JSON.stringify(answer ?? { error: "invalid_grant" }));
});
server.listen(port, "127.0.0.1");
