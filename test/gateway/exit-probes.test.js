import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { ExitProbes } from '../../src/gateway/pools/exit-probes.ts';

const TIMEOUT_MS = 5000;
beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

/** `latencyOf(id, url)` is how long a probe takes; Infinity for no answer. */
function checkOf(latencyOf, answer = { ok: true }) {
  const timing = { usualMs: 20, deviationMs: 2 };
  const health = [{ url: 'http://one.test/' }, { url: 'http://two.test/' }];
  const exits = ['a', 'b', 'c', 'd'].map((id) => ({ id, state: 'serving', timing }));
  const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const rig = { verdicts: [], probes: 0, silent: new Set(), add: (id) => exits.push({ ...exits[0], id }) };
  const exitProbes = new ExitProbes({
    plan: () => ({ exits, timeoutMs: TIMEOUT_MS }),
    healthOf: () => health,
    async probe({ id }, { url }) {
      rig.probes++;
      const latencyMs = latencyOf(id, url);
      await sleep(Math.min(latencyMs, TIMEOUT_MS));
      return latencyMs < TIMEOUT_MS ? { ...answer, latencyMs } : { ok: false, error: 'no answer' };
    },
    setHealth: async ({ id }, state) => void rig.verdicts.push(`${id} ${state}`),
    report: ({ type, exits }) => type === 'silent' && exits.forEach((id) => rig.silent.add(id)),
    changed() {},
    now: Date.now,
    sleep,
  });
  Object.assign(rig, { exits, exitProbes });
  rig.suspectA = async (thenMs) => {
    exitProbes.suspect(exits[0], 300);
    await vi.advanceTimersByTimeAsync(thenMs);
    return rig.verdicts.toSorted();
  };
  return rig;
}

test('an exit that answers its first probe is cleared by it, and then rests', async () => {
  const rig = checkOf(() => 20);
  await rig.suspectA(100);
  expect(await rig.suspectA(10_000)).toEqual([]);
  expect(rig.probes).toBe(1);
});

test('a dead exit is ejected within a second, and those that died with it soon after', async () => {
  const rig = checkOf((id) => (id === 'd' ? 20 : Infinity));
  expect(await rig.suspectA(1000)).toEqual(['a down']);
  await vi.advanceTimersByTimeAsync(2000);
  expect(rig.verdicts.toSorted()).toEqual(['a down', 'b down', 'c down']);
});

test('a dead uplink ejects nobody, and the pool is reported silent', async () => {
  const rig = checkOf(() => Infinity);
  expect(await rig.suspectA(20_000)).toEqual([]);
  expect([...rig.silent]).toEqual(['a', 'b', 'c', 'd']);
});

test('a health URL that answers with an error at once does not make a slow connection a silent pool', async () => {
  const rig = checkOf(() => 20, { ok: false, failure: 'status', error: 'answered with status 503' });
  expect(await rig.suspectA(20_000)).toEqual([]);
  expect([...rig.silent]).toEqual([]);
});

test('a successor is not reported silent by probes that began before it served', async () => {
  for (let arrivalMs = 0; arrivalMs < 3000; arrivalMs += 100) {
    const rig = checkOf((id) => (id === 'new' ? 20 : Infinity));
    await rig.suspectA(arrivalMs);
    rig.add('new');
    await vi.advanceTimersByTimeAsync(10_000);
    expect([...rig.silent], `arriving after ${arrivalMs} ms`).not.toContain('new');
  }
});

test('with one health URL dead, the other finds the dead exit, and no other is ejected', async () => {
  const rig = checkOf((id, url) => (id === 'a' || url.includes('one') ? Infinity : 20));
  expect(await rig.suspectA(1500)).toEqual(['a down']);
  expect(await rig.suspectA(20_000)).not.toContainEqual(expect.stringMatching(/[bcd] down/));
});

test('a late answer undoes an ejection', async () => {
  const rig = checkOf((id) => (id === 'a' ? 2000 : 20));
  await rig.suspectA(10_000);
  expect(rig.verdicts).toEqual(['a down', 'a up']);
});

test('in a large pool, a round that met only dead exits does not blame the health URL once another answers', async () => {
  const rig = checkOf(() => Infinity);
  const { exits, exitProbes } = rig;
  for (let index = 0; index < 200; index++) rig.add(`e${index}`);
  await rig.suspectA(TIMEOUT_MS);
  expect(exitProbes.tellNothingOf(exits[0])).toBe(true);
  exitProbes.noteAnswer(exits.at(-1), Date.now());
  expect(exitProbes.tellNothingOf(exits[0])).toBe(false);
  await rig.suspectA(TIMEOUT_MS);
  expect(exitProbes.tellNothingOf(exits[0])).toBe(true);
});

test('probes that sat out one outage together stretch the wait no more than one would', async () => {
  const rig = checkOf(() => 4000);
  const [exit] = rig.exits;
  for (let count = 0; count < 6; count++) void rig.exitProbes.passes(exit);
  await vi.advanceTimersByTimeAsync(4000);
  expect(rig.exitProbes.limitsOf(exit).silenceMs).toBeLessThan(600);
});

test('a link that stays slow goes on stretching the wait', async () => {
  const rig = checkOf(() => 2000);
  const [exit] = rig.exits;
  for (let count = 0; count < 4; count++)
    await Promise.all([rig.exitProbes.passes(exit), vi.advanceTimersByTimeAsync(2000)]);
  expect(rig.exitProbes.limitsOf(exit).silenceMs).toBeGreaterThan(2000);
});
