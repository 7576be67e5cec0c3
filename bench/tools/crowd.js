/** The lab's crowd of bought proxies in a process of its own, so that it does not slow the load generator. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { startCrowd } from '../../test/lab/crowd.js';

const SCRIPT = fileURLToPath(import.meta.url);
/** Of every twenty, one refuses connections and one takes them and says nothing. */
const FAULTS = { 7: 'kill', 17: 'hang' };

/** A tenth are dead. Gives `{ links, live, connections() }`; `live` has the links of those that work. */
export async function forkCrowd(lab, size) {
  const child = fork(SCRIPT, [String(size)]);
  lab.own({ close: async () => child.kill() && (await once(child, 'exit')) });
  const answer = async () => (await once(child, 'message', { signal: AbortSignal.timeout(60_000) }))[0];
  const links = await answer();
  return {
    links,
    live: links.filter((_, index) => !FAULTS[index % 20]),
    connections: () => (child.send('count'), answer()),
  };
}

if (process.argv[1] === SCRIPT) {
  const { proxies, links } = await startCrowd({ size: Number(process.argv[2]) });
  for (const [index, proxy] of proxies.entries()) await proxy[FAULTS[index % 20]]?.();
  process.on('message', () => process.send(proxies.reduce((sum, { connections }) => sum + connections, 0)));
  process.once('disconnect', () => process.exit());
  process.send(links());
}
