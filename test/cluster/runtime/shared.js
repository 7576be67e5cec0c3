/** What every driver must do under a `ProcessManager`, checked on real processes. */
import { copyFile, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { logTo } from '../../../src/lib/log.ts';
import { ProcessManager } from '../../../src/cluster/runtime/process-manager.ts';
import { sha256, until } from '../../lab/index.js';
import { processesNaming } from '../../lab/processes.js';

/**
 * `node` is the program that runs a script, and `missing` one that does not exist. `openDriver(folder)` gives a
 * driver, which for the same folder sees the same processes. `placement(folder, number)` adds to a spec.
 */
export function runtimeSuite({ node, missing, openDriver, placement = () => ({}) }) {
  let folder, runtime, logged;
  const open = async () =>
    new ProcessManager(
      await openDriver(folder),
      logTo((_, message) => logged.push(message)),
    );

  beforeEach(async () => {
    logged = [];
    folder = await mkdtemp(join(tmpdir(), 'exitpool-runtime-'));
    await copyFile(new URL('subject.js', import.meta.url), join(folder, 'subject.mjs'));
    runtime = await open();
  });
  afterEach(async () => {
    await runtime.keep([]);
    await runtime.release();
    await rm(folder, { recursive: true });
  });

  const configOf = (name) => join(folder, `${name}.json`);
  const pidsOf = async (name) => (await processesNaming(configOf(name))).map(({ pid }) => pid);
  const startsOf = async (name) => (await readFile(`${configOf(name)}.starts`, 'utf8')).trim().split('\n');
  const started = (name, times = 1) => until(async () => (await startsOf(name)).length >= times);
  const logs = (pattern) => until(() => logged.some((line) => pattern.test(line)), { what: `${pattern} in the log` });

  async function spec(name, config = {}, changes = {}) {
    const configFile = configOf(name);
    const text = JSON.stringify(config);
    await writeFile(configFile, text);
    const args = [join(folder, 'subject.mjs'), configFile];
    const number = ['a', 'b'].indexOf(name);
    const revision = sha256(Buffer.from(text));
    return { name, program: node, args, configFile, revision, ...placement(folder, number), ...changes };
  }

  test('starts what is wanted, leaves it alone, and stops what no longer is', async () => {
    const [a, b] = [await spec('a'), await spec('b')];
    let changes = 0;
    runtime.onChange(() => changes++);
    await runtime.keep([a, b]);
    expect([runtime.status('a'), runtime.status('b')]).toEqual(Array(2).fill({ running: true, crashes: 0 }));
    expect(changes).toBeGreaterThan(0);
    await Promise.all([started('a'), started('b')]);
    const pids = await pidsOf('a');
    expect(pids).toHaveLength(1);

    await runtime.keep([a]);
    expect([await pidsOf('a'), await pidsOf('b'), runtime.status('b').running]).toEqual([pids, [], false]);
    expect(logged).toEqual([]);
  });

  test('restarts a process for a new revision, which is no crash', async () => {
    await runtime.keep([await spec('a', { says: 'old' })]);
    await started('a');
    await runtime.keep([await spec('a', { says: 'new' })]);
    await started('a', 2);
    expect(await startsOf('a')).toEqual(['old', 'new']);
    expect(await pidsOf('a')).toHaveLength(1);
    expect(runtime.status('a')).toEqual({ running: true, crashes: 0 });
  });

  test('brings a killed process back, once', async () => {
    await runtime.keep([await spec('a')]);
    await started('a');
    process.kill((await pidsOf('a'))[0], 'SIGKILL');
    await started('a', 2);
    await until(() => runtime.status('a').running);
    expect(await pidsOf('a')).toHaveLength(1);
  });

  test('backs off from a crash loop, and logs what the process said without its secrets', async () => {
    await runtime.keep([await spec('a', { says: 'bad key hunter2', exitsWith: 3 }, { secrets: ['hunter2'] })]);
    await logs(/a said: bad key \*\*\*/);
    await logs(/a exited with status 3/);
    await until(() => runtime.status('a').crashes >= 3);
    const pauses = logged.flatMap((line) => /again in (\d+) ?ms/.exec(line)?.[1] ?? []).map(Number);
    expect(pauses[1]).toBeGreaterThan(pauses[0]);
    expect(logged.join()).not.toContain('hunter2');
  });

  test('neither restarts nor logs a process that is to run once', async () => {
    await runtime.keep([
      await spec('a', { says: 'no', exitsWith: 1 }, { once: true }),
      await spec('b', { exitsWith: 1 }),
    ]);
    await started('b', 3);
    await until(() => runtime.status('a').crashes === 1);
    expect(await startsOf('a')).toEqual(['no']);
    expect(await runtime.output('a')).toBe('no');
    expect(logged.filter((line) => line.startsWith('a '))).toEqual([]);
  });

  test('names a program that cannot start, and runs the others', async () => {
    await runtime.keep([await spec('a', {}, { program: missing }), await spec('b')]);
    expect([runtime.status('a').running, runtime.status('b').running]).toEqual([false, true]);
    expect(logged[0]).toMatch(/^a could not start/);
    expect(logged[0]).toContain(missing);
  });

  test('kills a process that ignores the request to stop', async () => {
    await runtime.keep([await spec('a', { stubborn: true })]);
    await started('a');
    await runtime.keep([]);
    expect(await pidsOf('a')).toEqual([]);
  });

  test('measures memory, and CPU from the second reading on', async () => {
    await runtime.keep([await spec('a')]);
    await started('a');
    const first = await until(() => runtime.usage('a'));
    expect(first.cpuPercent).toBeUndefined();
    expect(first.memoryMb).toBeGreaterThan(1);
    expect(first.memoryMb).toBeLessThan(500);
    expect((await runtime.usage('a')).cpuPercent).toBeGreaterThanOrEqual(0);
    expect(await runtime.usage('b')).toBeUndefined();
  });

  test('a successor adopts what is current, and replaces what changed meanwhile', async () => {
    const a = await spec('a');
    await runtime.keep([a, await spec('b', { says: 'old' })]);
    await Promise.all([started('a'), started('b')]);
    const pids = await pidsOf('a');
    await runtime.release();

    runtime = await open();
    await runtime.keep([a, await spec('b', { says: 'new' })]);
    await started('b', 2);
    expect([await pidsOf('a'), await startsOf('b')]).toEqual([pids, ['old', 'new']]);

    process.kill(pids[0], 'SIGKILL');
    await started('a', 2);
  });
}
