// What streams and scenes do alike with their WebSocket.

import { Code, FaltungError } from "./errors.js";

/** The gateway and proxies end a silent connection, so an empty message is sent this often. */
export const KEEPALIVE_MS = 20_000;

/**
 * Sends the config, and makes a stream or scene of the server's info.
 * @template T
 * @param {WebSocket} socket One that is still connecting.
 * @param {object} config
 * @param {(info: any) => T} make It must take over the socket's `onmessage` and `onclose`.
 * @returns {Promise<T>}
 */
export function handshake(socket, config, make) {
  return new Promise((resolve, reject) => {
    socket.binaryType = "arraybuffer";
    socket.onerror = () => {}; // The close follows. Without a handler, Node would throw.
    socket.onclose = () => {
      const cause = "the gateway cannot be reached, or does not allow this page's origin";
      reject(new FaltungError(Code.UNAVAILABLE, cause));
    };
    socket.onopen = () => socket.send(JSON.stringify({ config }));
    socket.onmessage = ({ data }) => {
      const { info, error } = JSON.parse(data);
      if (error) reject(errorOf(error));
      else resolve(make(info));
    };
  });
}

/** @param {any} json The proto's StreamError. */
export function errorOf({ code, message, retry_delay_ms = 0 }) {
  return new FaltungError(code, message, Number(retry_delay_ms));
}
