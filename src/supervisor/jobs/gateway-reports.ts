import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import type { Report } from '../../gateway/messages.ts';
import type { Endpoint } from '../../lib/net/endpoint.ts';

/** What the gateway reports while nobody listens is lost, and its first connections may be all the evidence there is. */
const RECONNECT_MS = 50;

/** Listens in on the gateway, also after it has restarted. */
export function listenToGateway(endpoint: Endpoint, heard: (report: Report) => void, signal: AbortSignal): void {
  if (signal.aborted) return;
  const socket = connect({ ...endpoint, keepAlive: true, keepAliveInitialDelay: 5000 });
  const stop = (): void => void socket.destroy();
  signal.addEventListener('abort', stop);
  socket.on('close', () => {
    signal.removeEventListener('abort', stop);
    setTimeout(listenToGateway, RECONNECT_MS, endpoint, heard, signal).unref();
  });
  // An error closes the socket.
  const lines = createInterface({ input: socket }).on('error', () => {});
  lines.on('line', (line) => {
    try {
      heard(JSON.parse(line) as Report);
    } catch {
      // The gateway was killed in the middle of a line.
    }
  });
}
