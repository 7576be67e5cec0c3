/** The API takes protobuf. Each core has a command that makes it from JSON, so no protocol is encoded here. */
import { readFile, rm, writeFile } from 'node:fs/promises';
import { complaintIn } from '../../upstreams/cores/check.ts';
import { compileCommand } from '../../upstreams/cores/command.ts';
import type { CoreRendering, Seat } from '../render/shared-core.ts';
import type { ProcessManager } from '../runtime/process-manager.ts';
import { handlersIn, type Compiled } from './core-api.ts';

/** Each seat's handlers, or the core's complaint. It rejects if the core compiles nothing at all. */
export async function compile(
  seats: Seat[],
  core: CoreRendering,
  processes: Pick<ProcessManager, 'run'>,
): Promise<Map<Seat, Compiled | string>> {
  const results = new Map<Seat, Compiled | string>();
  // When it refuses a batch, halves are tried until the exit at fault stands alone.
  const settle = async (batch: Seat[]): Promise<void> => {
    const outcome = await compileTogether(batch, core, processes);
    if (typeof outcome !== 'string') {
      for (const seat of batch) results.set(seat, outcome.get(seat.number)!);
      return;
    }
    if (batch === seats || batch.length === 1) {
      const empty = await compileTogether([], core, processes);
      if (typeof empty === 'string') throw new Error(`it compiles no config, not even an empty one: ${empty}`);
    }
    if (batch.length === 1) return void results.set(batch[0]!, outcome);
    await settle(batch.slice(0, batch.length / 2));
    await settle(batch.slice(batch.length / 2));
  };
  await settle(seats);
  return results;
}

async function compileTogether(
  seats: Seat[],
  { binary, process, scratch: { ours, its } }: CoreRendering,
  processes: Pick<ProcessManager, 'run'>,
): Promise<Map<number, Compiled> | string> {
  const config = JSON.stringify({
    inbounds: seats.flatMap(({ inbounds }) => inbounds),
    outbounds: seats.flatMap(({ outbounds }) => outbounds),
  });
  const command = compileCommand(binary, `${its}.json`, `${its}.pb`);
  try {
    await writeFile(`${ours}.json`, config, { mode: 0o600 });
    const { failed, stdout, stderr } = await processes.run(process, command);
    if (failed) return complaintIn(stderr || stdout.toString(), config);
    return handlersIn(command.prints ? stdout : await readFile(`${ours}.pb`));
  } finally {
    await Promise.all(['json', 'pb'].map((ending) => rm(`${ours}.${ending}`, { force: true })));
  }
}
