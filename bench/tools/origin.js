import { execa } from 'execa';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

/** Runs raw-origin.js until the lab closes: `{ pid, ports }`. */
export async function startRawOrigin(lab) {
  const script = fileURLToPath(new URL('raw-origin.js', import.meta.url));
  const child = execa(process.execPath, [script], { reject: false, stderr: 'inherit' });
  lab.own({ close: async () => child.kill() && (await child) });
  const [line] = await once(child.stdout, 'data', { signal: AbortSignal.timeout(30_000) });
  return { pid: child.pid, ports: JSON.parse(line) };
}
