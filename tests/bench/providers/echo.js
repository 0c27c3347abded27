// A WebSocket server that sends each message back.
import { WebSocketServer } from "ws";

const { port } = JSON.parse(process.argv[2]);
new WebSocketServer({ host: "127.0.0.1", port }).on("connection", (socket) => {
  socket.on("message", (message) => socket.send(message));
  socket.on("error", () => socket.terminate());
});
