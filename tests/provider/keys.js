import { createPrivateKey, createPublicKey, generateKeyPairSync } from "node:crypto";

const KINDS = {
  RS256: ["rsa", { modulusLength: 2048 }],
  ES256: ["ec", { namedCurve: "P-256" }],
  EdDSA: ["ed25519"],
};

// By way of PEM: a generated key object shares a lock with the job that made it, and Node.js 20
// deadlocks when it collects that job in the middle of exporting the key.
export function newKeyPair(alg) {
  const [type, options] = KINDS[alg];
  const { privateKey, publicKey } = generateKeyPairSync(type, {
    ...options,
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
    publicKeyEncoding: { type: "spki", format: "pem" },
  });
  return { privateKey: createPrivateKey(privateKey), publicKey: createPublicKey(publicKey) };
}
