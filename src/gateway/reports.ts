import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import type { Endpoint } from '../lib/net/endpoint.ts';
import type { Report } from './messages.ts';

/** A supervisor that has stopped reading is dropped rather than buffered for. */
const MAX_UNREAD = 64 * 1024;

/** Sends each report to whoever is listening at that moment. */
export class Reports {
  readonly #audience = new Set<Socket>();
  #diverted?: (report: Report) => void;
  readonly server = createServer((socket) => {
    this.#audience.add(socket.resume());
    socket.on('error', () => {}).on('close', () => this.#audience.delete(socket));
  });

  async open(endpoint: Endpoint): Promise<void> {
    await once(this.server.listen(endpoint), 'listening');
  }

  /** Hangs up, so that the audience turns to the successor. */
  divert(send: (report: Report) => void): void {
    this.#diverted = send;
    this.server.close();
    for (const socket of this.#audience) socket.destroySoon();
    this.#audience.clear();
  }

  readonly send = (report: Report): void => {
    this.#diverted?.(report);
    for (const socket of this.#audience) {
      if (socket.writableLength > MAX_UNREAD) socket.destroy();
      else socket.write(`${JSON.stringify(report)}\n`);
    }
  };
}
