// Takes the certified `openid-client` through every flow, and prints the id of the ended session.
import assert from "node:assert/strict";
import { createRemoteJWKSet, jwtVerify } from "jose";
import * as client from "openid-client";

/** @type {{issuer: string, callback: string, password: string, secrets: Record<string, string>}} */
const { issuer, callback, password, secrets } = JSON.parse(process.argv[2]);
const cookies = new Map();

function discover(id, method) {
  const execute = [client.allowInsecureRequests, client.enableNonRepudiationChecks];
  return client.discovery(new URL(issuer), id, undefined, method(secrets[id]), { execute });
}

/** Plays the browser until it is sent away from the provider. */
async function browse(url, body) {
  const cookie = [...cookies.values()].join("; ");
  const answer = await fetch(url, { method: body ? "POST" : "GET", body, redirect: "manual", headers: { cookie } });
  for (const [pair] of answer.headers.getSetCookie().map((line) => line.split(";"))) {
    cookies.set(pair.split("=")[0], pair);
  }
  const location = answer.headers.get("location");
  if (location) return location.startsWith(`${issuer}/`) ? browse(location) : new URL(location);

  const page = await answer.text();
  assert.equal(answer.status, 200, page);
  const hidden = [...page.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g)].map((match) => match.slice(1));
  return browse(`${issuer}/login`, new URLSearchParams([...hidden, ["username", "ada"], ["password", password]]));
}

const web = await discover("web", client.ClientSecretBasic);
const [pkceCodeVerifier, expectedState, expectedNonce] = [client.randomPKCECodeVerifier(), client.randomState(), client.randomNonce()];
const request = client.buildAuthorizationUrl(web, {
  redirect_uri: callback,
  scope: "openid profile email offline_access",
  code_challenge: await client.calculatePKCECodeChallenge(pkceCodeVerifier),
  code_challenge_method: "S256",
  state: expectedState,
  nonce: expectedNonce,
  max_age: "300",
});
const checks = { pkceCodeVerifier, expectedState, expectedNonce, maxAge: 300, idTokenExpected: true };
const first = await client.authorizationCodeGrant(web, await browse(request), checks);
const { sub, sid } = first.claims();
assert.equal((await client.fetchUserInfo(web, first.access_token, sub)).name, "Ada Ü");

const second = await client.refreshTokenGrant(web, first.refresh_token);
assert.equal(second.claims().sub, sub);
assert.notEqual(second.refresh_token, first.refresh_token);
assert.equal((await client.tokenIntrospection(web, second.access_token)).sub, sub);
await client.tokenRevocation(web, second.refresh_token);
assert.equal((await client.tokenIntrospection(web, second.access_token)).active, false);
await assert.rejects(client.refreshTokenGrant(web, second.refresh_token), { error: "invalid_grant" });

const job = await discover("job", client.ClientSecretPost);
const own = await client.clientCredentialsGrant(job, { scope: "orders" });
await jwtVerify(own.access_token, createRemoteJWKSet(new URL(job.serverMetadata().jwks_uri)), {
  issuer,
  audience: "orders-api",
  typ: "at+jwt",
  algorithms: ["ES256"],
  requiredClaims: ["sub", "exp", "iat", "jti", "client_id"],
});
const api = await discover("orders-server", client.ClientSecretBasic);
assert.equal((await client.tokenIntrospection(api, own.access_token)).client_id, "job");

const bye = new URL("bye", callback).href;
const logout = client.buildEndSessionUrl(web, { id_token_hint: second.id_token, post_logout_redirect_uri: bye });
assert.equal((await browse(logout)).href, bye);
request.searchParams.set("prompt", "none");
await assert.rejects(client.authorizationCodeGrant(web, await browse(request), checks), { error: "login_required" });
console.log(sid);
