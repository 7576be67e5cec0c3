import { connect, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { Report } from '../../gateway/messages.ts';
import type { Endpoint } from '../../lib/net/endpoint.ts';

/** Listens in on the gateway. Call `ensure` now and then: it connects again after either side has restarted. */
export function listenToGateway(
  endpoint: Endpoint,
  heard: (report: Report) => void,
): { ensure(): void; close(): void } {
  let socket: Socket | undefined;
  return {
    ensure() {
      if (socket && !socket.destroyed) return;
      socket = connect({ ...endpoint, keepAlive: true, keepAliveInitialDelay: 5000 });
      // An error destroys the socket, and the next `ensure` connects again.
      const lines = createInterface({ input: socket }).on('error', () => {});
      lines.on('line', (line) => {
        try {
          heard(JSON.parse(line) as Report);
        } catch {
          // The gateway was killed in the middle of a line.
        }
      });
    },
    close: () => void socket?.destroy(),
  };
}
