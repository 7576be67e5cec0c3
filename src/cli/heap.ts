import { setFlagsFromString } from 'node:v8';

/**
 * V8 still reads each of these after it has started. That is not so for `--max-semi-space-size`, and
 * `--single-threaded-gc` then makes it crash.
 */
const FLAGS = [
  // Loading modules and thousands of upstreams would grow the young generation by some 30 MB.
  '--semi-space-growth-factor=1',
  // What a speed test has read lies outside the heap, and is freed only when the young generation is swept.
  '--minor-gc-task-trigger=20',
  // The old generation grows in small steps, and is compacted.
  '--optimize-for-size',
  // The compilers' threads keep the memory that they worked in. Reading a large YAML file takes twice as long without them.
  '--no-turbofan',
  '--no-sparkplug',
];

/** Trades speed for memory, which suits a process that carries no traffic and mostly waits. */
export function keepHeapSmall(): void {
  for (const flag of FLAGS) setFlagsFromString(flag);
}
