// Keeps one message under way on each connection, checks its echo, and prints how many came back.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import WebSocket from "ws";

const { address, cookie, connections, bytes, seconds } = JSON.parse(process.argv[2]);
const payload = randomBytes(bytes);
// A mask of zeros spares both ends a pass over each message, which the proxy never makes.
const options = { headers: { cookie }, generateMask: (mask) => mask.fill(0) };
const sockets = Array.from({ length: connections }, () => new WebSocket(address, options));
await Promise.all(sockets.map((socket) => once(socket, "open")));

let echoes = 0;
for (const socket of sockets) {
  socket.on("message", (echo) => {
    if (!payload.equals(echo)) throw new Error("a message came back changed");
    echoes++;
    socket.send(payload);
  });
  socket.on("close", () => {
    throw new Error("a connection was closed");
  });
  socket.send(payload);
}
setTimeout(() => process.stdout.write(`${echoes}\n`, () => process.exit()), seconds * 1000);
