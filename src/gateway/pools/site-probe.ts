import { isIP } from 'node:net';
import { Duplex } from 'node:stream';
import { connect as connectTls } from 'node:tls';
import { Intake } from '../listeners/intake.ts';
import { Flow } from '../metering/flows.ts';
import { connectedPair, ignore } from '../streams.ts';
import { DOWN_POOL_WAIT_MS } from './watch.ts';

/**
 * Whether anything comes back from a flow's destination through the pool. It sends a ClientHello on a connection of
 * its own: no server acts on one, and nearly all say something to it, if only a complaint.
 */
export async function probeSite(
  { request, host, name, level }: Flow,
  carry: (probe: Flow, intake: Intake) => Promise<void>,
): Promise<boolean> {
  const [near, far] = connectedPair();
  const flow = Object.assign(new Flow(far, request, level), { host, name });
  const answer = new Intake(near).more(DOWN_POOL_WAIT_MS);
  await carry(flow, new Intake(far, await clientHello(name ?? host)));
  return answer.finally(() => near.destroy());
}

function clientHello(host: string): Promise<Buffer> {
  return new Promise((resolve) => {
    const socket = new Duplex({
      read: ignore,
      write(hello: Buffer): void {
        resolve(Buffer.from(hello));
        setImmediate(() => client.destroy());
      },
    });
    const client = connectTls({ socket, servername: isIP(host) ? undefined : host }).on('error', ignore);
  });
}
