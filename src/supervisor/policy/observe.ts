import type { Report } from '../../gateway/messages.ts';
import { addToDay, resetAccount, takeCounts } from '../../users/usage.ts';
import { restore } from '../store/entries.ts';
import { followJump, undoFuture } from './clock.ts';
import type { Event } from './events.ts';
import { countProbe } from './health/budget.ts';
import { noteProbe, noteScout } from './health/probe-results.ts';
import { noteReading, noteUsage } from './health/readings.ts';
import { noteSpeedTest } from './health/speed-tests.ts';
import { noteStallHint } from './health/suspicion.ts';
import { startOverOnNewNetwork } from './health/uplink.ts';
import { exitById, vitalsOf, type State } from './state.ts';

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
    case 'reported':
      return noteGatewayReport(state, event.report, now);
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
    case 'counted':
      addToDay(state.ledger, 'direct', 'direct', event.direct, now);
      return takeCounts(state.ledger, event.counts, now);
    case 'usageReset':
      return resetAccount(state.ledger, event.user);
    case 'networkChanged':
      return startOverOnNewNetwork(state, now);
    case 'clockJumped':
      followJump(state, event.byMs);
      return startOverOnNewNetwork(state, now);
    case 'started':
      return undoFuture(state, now);
    case 'restored':
      restore(state, event.stored, now);
      return undoFuture(state, now);
  }
}

function noteGatewayReport(state: State, report: Report, now: number): void {
  if (report.type === 'saved') return void state.saved.set(report.pool, (state.saved.get(report.pool) ?? 0) + 1);
  const exit = exitById(state, report.exit);
  if (!exit) return;
  if (report.type === 'ejected' || report.type === 'restored') state.gatewayNews.push(report);
  else if (report.type === 'stalled') noteStallHint(state, exit, now);
  else countProbe(state, now);
}
