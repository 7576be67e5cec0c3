/** Usage: FOLDER. Feeds each reader, and prints what went wrong. If it dies, FOLDER/input is what it was reading. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ExitpoolError } from '../../dist/lib/errors.js';
import { seeded } from '../lab/seeded.js';
import { damaging } from './damage.js';
import { READERS } from './readers.js';
import { SCALE, SEED } from './settings.js';

const RUNS = { damaged: 100 * SCALE, inflated: 6 * SCALE };
const INFLATED_BYTES = 200_000;
/** Of CPU, which a busy machine does not use up. Linear work takes a small part of it. */
const LIMIT_SECONDS = 10;
const MAX_MESSAGE = 1000;

const [folder] = process.argv.slice(2);
let failures = 0;

async function faultOf({ read, refuses = (error) => error instanceof ExitpoolError }, bytes, mustRead) {
  const before = process.cpuUsage();
  const scratch = mkdtempSync(join(folder, 'state-'));
  try {
    if (!(await read(bytes, scratch)) && mustRead) return 'nothing is found in a sound sample';
  } catch (error) {
    if (mustRead || !refuses(error)) return error.stack.slice(0, MAX_MESSAGE);
    if (error.message.length > MAX_MESSAGE) return `a refusal of ${error.message.length} characters`;
  } finally {
    rmSync(scratch, { recursive: true });
  }
  const seconds = process.cpuUsage(before).user / 1e6;
  return seconds > LIMIT_SECONDS ? `it took ${seconds} s` : undefined;
}

for (const [name, reader] of Object.entries(READERS)) {
  const { pick, damage, inflate } = damaging(seeded(SEED));
  const samples = reader.samples.map((sample) => Buffer.from(sample).toString('latin1'));
  const feed = async (text, mustRead = false) => {
    const bytes = Buffer.from(text, 'latin1');
    writeFileSync(join(folder, 'input'), bytes);
    const fault = await faultOf(reader, bytes, mustRead);
    if (!fault) return;
    const kept = join(folder, `failure-${++failures}`);
    writeFileSync(kept, bytes);
    console.log(`${name}, ${kept}: ${fault}`);
  };
  for (const sample of samples) await feed(sample, true);
  for (const bomb of reader.bombs?.() ?? []) await feed(bomb);
  for (let run = 0; run < RUNS.damaged; run++) await feed(damage(pick(samples)));
  for (let run = 0; run < RUNS.inflated; run++) await feed(inflate(damage(pick(samples), run % 2), INFLATED_BYTES));
}
