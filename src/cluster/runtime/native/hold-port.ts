import { once } from 'node:events';
import { createServer, type Server } from 'node:net';

/** Keeps a loopback port until this process ends, or two clusters that start together could both find a block free. */
export function holdPort(port: number): Promise<Server | undefined> {
  const holder = createServer((socket) => socket.destroy()).unref();
  return once(holder.listen({ host: '127.0.0.1', port }), 'listening').then(
    () => holder,
    () => undefined,
  );
}
