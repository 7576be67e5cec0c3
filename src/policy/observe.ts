import { addSample, bench, isBenched } from '../health/record.ts';
import type { Exit } from '../topology/intent.ts';
import type { ExitReading } from '../topology/readings.ts';
import { healthOf } from '../topology/topology.ts';
import type { Event } from './events.ts';
import { exitById, isLive, recordToChange, vitalsOf, type State } from './state.ts';
import { MINUTE, SECOND } from '../base/units.ts';
import { restore } from './remembered.ts';
import { noteSpeedTest, spentToday } from './speed-tests.ts';
import { startOverOnNewNetwork } from './uplink.ts';
import { targetsOf } from '../profile/sections/health.ts';
import type { RelayReport } from '../topology/relay-plan.ts';
import { judgeMixedProbe, noteSilence, noteStallHint } from './suspicion.ts';

export const USAGE_EVERY_MS = 10 * SECOND;
const LOAD_SPAN_MS = 2 * MINUTE;
/** HAProxy adds up a busy connection's bytes only every 5 s, so a shorter span would see bursts that are not there. */
const RATE_SPAN_MS = 5 * SECOND;
const SATURATED_SHARE = 0.7;
/** An estimate of one check on the wire, with its handshakes. Only the core could count it. */
const PROBE_BYTES = 6000;

/** Notes what an event says. It decides nothing, and passes over news of exits that are gone. */
export function observe(state: State, event: Event, now: number): void {
  switch (event.type) {
    case 'setup':
      state.setup = event.setup;
      state.setupChanged = true;
      return;
    case 'processes':
      for (const exit of state.intent.exits)
        vitalsOf(state, exit).process = event.byExit[exit.id] ?? { running: false, crashes: 0 };
      return;
    case 'readings':
      for (const reading of event.readings) {
        const exit = exitById(state, reading.exit);
        if (exit) noteReading(state, exit, reading, now);
      }
      return;
    case 'probed':
      return noteProbe(state, event, now);
    case 'located':
      return void state.egresses.set(event.upstream, { address: event.address, country: event.country, at: now });
    case 'relayed':
      return noteRelayReport(state, event.report, now);
    case 'sitesCounted': {
      const exit = exitById(state, event.exit);
      if (exit) vitalsOf(state, exit).sites = event.sites;
      return;
    }
    case 'scouted':
      return noteScout(state, event, now);
    case 'scoutEnded':
      if (state.scouting?.id === event.id) state.scouting = undefined;
      return;
    case 'usage':
      return noteUsage(state, event);
    case 'speedTestsDue':
      for (const exit of state.intent.exits) vitalsOf(state, exit).speedTestDue ??= 'scheduled';
      return;
    case 'speedTested':
      return noteSpeedTest(state, event, now);
    case 'networkChanged':
      return startOverOnNewNetwork(state, now);
    case 'restored':
      return restore(state, event.stored, now);
  }
}

function noteReading(state: State, exit: Exit, reading: ExitReading, now: number): void {
  const vitals = vitalsOf(state, exit);
  const elapsed = now - vitals.readAt;
  vitals.readAt = now;
  vitals.load.connections = towards(vitals.load.connections, reading.connections, elapsed / LOAD_SPAN_MS);
  vitals.downloads = [
    ...vitals.downloads.filter(({ at }) => now - at < RATE_SPAN_MS - SECOND / 2),
    { at: now, bytes: reading.bytesDown },
  ];
  vitals.mbps =
    (vitals.downloads.reduce((sum, { bytes }) => sum + bytes, 0) * 8) / (Math.max(RATE_SPAN_MS, elapsed) * 1000);
  noteSilence(state, exit, reading, now);
  vitals.peakMbps = Math.max(vitals.peakMbps, vitals.mbps);
  vitals.connections = reading.connections;
  vitals.opened += reading.opened;
  vitals.balancerDown = reading.down;
  vitals.operatorSet = reading.operatorSet ?? vitals.operatorSet;
  // HAProxy does not count its checks, but it makes one per interval. They are the window's routine samples.
  if (!isLive(exit) || !reading.check?.ok || now - vitals.sampledAt < healthOf(state.setup.profile, exit.pool).interval)
    return;
  vitals.sampledAt = now;
  countProbe(state, now);
  if (!isSaturated(state, exit)) addSample(recordToChange(state, exit.pool, exit.upstream.id), now, reading.check.ms);
}

function noteUsage(state: State, { exit: id, usage }: Event & { type: 'usage' }): void {
  const exit = exitById(state, id);
  if (!exit) return;
  const vitals = vitalsOf(state, exit);
  vitals.usage = usage;
  vitals.load.memoryMb = usage.memoryMb;
  if (usage.cpuPercent !== undefined)
    vitals.load.cpuPercent = towards(vitals.load.cpuPercent, usage.cpuPercent, USAGE_EVERY_MS / LOAD_SPAN_MS);
}

/** A full link delays every check, which says nothing of the server. */
function isSaturated(state: State, exit: Exit): boolean {
  return (
    state.speedTesting?.exit === exit.id ||
    vitalsOf(state, exit).mbps >= SATURATED_SHARE * (state.speeds.get(exit.upstream.id)?.latest.mbps ?? Infinity)
  );
}

function countProbe(state: State, now: number, bodyBytes = 0): void {
  const spent = spentToday(state, now);
  spent.probes++;
  spent.probeBytes += PROBE_BYTES + bodyBytes;
}

function towards(average: number | undefined, value: number, share: number): number {
  return average === undefined ? value : average + (value - average) * Math.min(1, Math.max(0, share));
}

function noteProbe(state: State, event: Event & { type: 'probed' }, now: number): void {
  const { result: first, second, startedAt } = event;
  const exit = exitById(state, event.exit);
  const vitals = exit && vitalsOf(state, exit);
  if (!exit || vitals?.probeStartedAt !== startedAt) return;
  vitals.probeStartedAt = undefined;
  vitals.probedAt = now;
  const results = second ? [first, second] : [first];
  for (const { bodyBytes } of results) countProbe(state, now, bodyBytes);
  const failure = results.find((result) => !result.ok);
  if (failure?.failure === 'timeout' && state.speedTesting?.exit === exit.id) return;

  const failedUrls = targetsOf(healthOf(state.setup.profile, exit.pool)).flatMap(({ url }, index) =>
    results[index]?.ok === false ? [url] : [],
  );
  const answered = results.some(({ ok }) => ok);
  const verdict = !failure ? 'passed' : answered ? judgeMixedProbe(state, exit, failedUrls) : 'failed';
  vitals.failingUrls = failedUrls;
  vitals.doubted ||= verdict === 'undecided';
  if (verdict === 'undecided') return;
  const passed = verdict === 'passed';
  vitals.passes = passed ? vitals.passes + 1 : 0;
  vitals.failures = passed ? 0 : vitals.failures + 1;
  vitals.error = passed
    ? undefined
    : `${failure!.error}${answered ? ` at ${new URL(failedUrls[0]!).host}, which other exits reach` : ''}`;
  if (exit.status === 'down' && !passed && startedAt >= (vitals.uplinkSeenAt ?? Infinity)) vitals.failedAlone = true;
  if (answered) state.answeredAt = now;

  // A dead exit is probed far more often than a live one, which would swamp its window.
  if (!passed && (exit.status === 'down' || state.outageSince !== undefined)) return;
  // A core's first request pays for its warm-up.
  if (passed && (!first.ok || exit.status === 'starting' || isSaturated(state, exit))) return;
  const record = recordToChange(state, exit.pool, exit.upstream.id);
  addSample(record, now, passed && first.ok ? first.latencyMs : null);
  record.lastError = vitals.error;
  vitals.sampledAt = now;
}

function noteRelayReport(state: State, report: RelayReport, now: number): void {
  if (report.type === 'saved') return void state.saved.set(report.pool, (state.saved.get(report.pool) ?? 0) + 1);
  const exit = exitById(state, report.exit);
  if (!exit) return;
  if (report.type === 'ejected' || report.type === 'restored') state.relayNews.push(report);
  else if (report.type === 'stalled') noteStallHint(state, exit, now);
  else countProbe(state, now);
}

function noteScout(state: State, { pool, upstream, result }: Event & { type: 'scouted' }, now: number): void {
  const record = recordToChange(state, pool, upstream);
  countProbe(state, now);
  if (result.ok) {
    state.answeredAt = now;
    addSample(record, now, result.latencyMs);
    record.bench = undefined;
    state.searches.get(pool)?.answers.set(upstream, { at: now, address: result.address });
    return;
  }
  record.triedAt = now;
  record.lastError = result.error;
  // A failure counts against an upstream only while something else shows that the uplink works.
  if (state.outageSince !== undefined || state.answeredAt === 0 || isBenched(record, now)) return;
  addSample(record, now, null);
  bench(record, now);
}
