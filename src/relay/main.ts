/** Runs the relay on the plan in the file that its one argument names, and follows that file. */
import { watch } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { coalesce } from '../base/coalesce.ts';
import { messageOf } from '../base/errors.ts';
import type { RelayPlan } from '../topology/relay-plan.ts';
import { Relay } from './relay.ts';

/** Some engines pass no file events into a container. */
const POLL_MS = 2000;

const path = process.argv[2]!;
let text = await readFile(path, 'utf8');
const follow = coalesce(async (): Promise<void> => {
  try {
    const latest = await readFile(path, 'utf8');
    if (latest !== text) await relay.follow(JSON.parse(latest) as RelayPlan);
    text = latest;
  } catch (error) {
    console.error(`keeping the last plan: ${messageOf(error)}`);
  }
});
const relay = new Relay(JSON.parse(text) as RelayPlan, follow);
await relay.start();
setInterval(() => void follow(), POLL_MS);
try {
  watch(dirname(path), () => void follow()).on('error', () => {});
} catch {
  // The machine is out of watches, and the poll will do.
}
await follow();
// As a container's first process, Node ignores SIGTERM unless it handles it.
process.on('SIGTERM', () => process.exit(0));
