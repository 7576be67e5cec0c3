/** Users who are at work while a test changes the cluster under them. */
import { setTimeout as sleep } from 'node:timers/promises';
import { pipeline } from 'node:stream/promises';
import { request } from './clients.js';
import { carrierOf } from './origin.js';
import { checksum, seededChunks, sha256 } from './payload.js';
import { ignore } from './sockets.js';
import { until } from './until.js';

const SIZE = 1_000_000;
let downloads = 0;
let sites = 0;

/** A download that trickles until `finish()`, which tells whether every byte arrived. So it outlasts any change. */
export async function slowDownload(lab, proxy) {
  const seed = ++downloads;
  let carrier;
  let hurry = false;
  async function* trickle() {
    for (const chunk of seededChunks(SIZE, seed, 500)) {
      yield chunk;
      if (!hurry) await sleep(100);
    }
  }
  lab.origin.routes.set(`/slow/${seed}`, ({ socket }, response) => {
    carrier = carrierOf(socket.remoteAddress);
    return pipeline(trickle, response.writeHead(200, { 'content-length': SIZE })).catch(ignore);
  });
  const outcome = request(proxy, lab.origin.url(`/slow/${seed}`, `slow-${seed}.test`), { timeoutMs: 180_000 }).then(
    ({ body }) => (sha256(body) === checksum(SIZE, seed) ? 'whole' : 'altered'),
    (error) => `cut: ${error.message}`,
  );
  await until(() => carrier, { what: 'a download to begin' });
  return {
    carrier,
    finish() {
      hurry = true;
      return outcome;
    },
  };
}

/** New connections, one after another, each to another site, until `stop()`. */
export function newConnections(lab, proxy) {
  const failures = [];
  const carriers = [];
  let stopped = false;
  const done = (async () => {
    while (!stopped) {
      await request(proxy, lab.origin.url('/who', `new-${++sites}.test`)).then(
        ({ status, carrier }) => (status === 200 ? carriers.push(carrier) : failures.push(`status ${status}`)),
        (error) => failures.push(`${new Date().toISOString()} ${error.message}`),
      );
      await sleep(20);
    }
  })();
  return {
    /** The carriers of the next `count` connections that begin. */
    async next(count) {
      const from = carriers.length + 1;
      await until(() => carriers.length >= from + count, { what: `${count} new connections` });
      return carriers.slice(from);
    },
    async stop() {
      stopped = true;
      await done;
      return failures;
    },
  };
}
