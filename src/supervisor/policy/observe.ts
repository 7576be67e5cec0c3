import type { Report } from '../../gateway/messages.ts';
import { addToDay, resetAccount, takeCounts } from '../../users/usage.ts';
import { restore } from '../store/entries.ts';
import { followJump, undoFuture } from './clock.ts';
import type { Event } from './events.ts';
import { noteResolved } from './all-exits/addresses.ts';
import { countGatewayProbe } from './all-exits/allowance.ts';
import { noteMemberProbe } from './all-exits/evidence.ts';
import { noteLook, noteProbe, noteScout } from './health/probe-results.ts';
import { noteReading, noteUsage } from './health/readings.ts';
import { noteSpeedTest } from './health/speed-tests.ts';
import { noteOutcomes } from './health/traffic.ts';
import { startOverOnNewNetwork } from './health/uplink.ts';
import { takeChoices } from './overrides/choices.ts';
import { exitById, exitState, hasAllExits, reviewMembers, type State } from './state.ts';
import { newTurn, type Moment } from './turn.ts';

/** Notes what an event says. It decides nothing, and passes over news of exits that are gone. */
export function observe(state: State, event: Event, now: number): void {
  const moment: Moment = newTurn(state, now);
  state.revision++;
  switch (event.type) {
    case 'setup':
      state.setup = event.setup;
      state.setupChanged = true;
      return;
    case 'processes':
      for (const exit of state.intent.exits)
        if (!(event.ownOnly && exit.shared))
          exitState(state, exit).health.process = event.byExit.get(exit.id) ?? { running: false, crashes: 0 };
      return;
    case 'readings':
      for (const reading of event.readings) {
        const exit = exitById(state, reading.exit);
        if (exit) noteReading(moment, exit, reading);
      }
      return;
    case 'probed': {
      const exit = exitById(state, event.exit);
      return exit && hasAllExits(state, exit.pool) ? noteMemberProbe(moment, exit, event) : noteProbe(moment, event);
    }
    case 'looked':
      return noteLook(moment, event);
    case 'located':
      reviewMembers(state);
      return void state.placement.egresses.set(event.upstream, {
        address: event.address,
        country: event.country,
        at: now,
      });
    case 'resolved':
      return noteResolved(moment, event);
    case 'reported':
      return noteGatewayReport(moment, event.report);
    case 'sitesCounted': {
      const exit = exitById(state, event.exit);
      if (exit) exitState(state, exit).sites.count = event.sites;
      return;
    }
    case 'scouted':
      return noteScout(moment, event);
    case 'scoutEnded':
      if (state.discovery.batch?.id === event.id) state.discovery.batch = undefined;
      return;
    case 'usage':
      return noteUsage(state, event);
    case 'speedTestsDue':
      for (const exit of state.intent.exits) exitState(state, exit).speed.testDue ??= 'scheduled';
      return;
    case 'speedTested':
      return noteSpeedTest(moment, event);
    case 'counted':
      addToDay(state.ledger, 'direct', 'direct', event.direct, now);
      state.openConnections = new Map(event.counts.open);
      return takeCounts(state.ledger, event.counts, now);
    case 'usageReset':
      return resetAccount(state.ledger, event.user);
    case 'networkChanged':
      return startOverOnNewNetwork(moment);
    case 'clockJumped':
      followJump(state, event.byMs);
      return startOverOnNewNetwork(newTurn(state, now));
    case 'started':
      return undoFuture(moment);
    case 'chosen':
      return takeChoices(newTurn(state, now), event.changes);
    case 'restored':
      restore(state, event.stored, now);
      reviewMembers(state);
      return undoFuture(moment);
  }
}

function noteGatewayReport(moment: Moment, report: Report): void {
  const { redialsSaved, gatewayReports } = moment.state.health;
  if (report.type === 'saved') redialsSaved.set(report.pool, (redialsSaved.get(report.pool) ?? 0) + 1);
  else if (report.type === 'outcomes') noteOutcomes(moment, report);
  else if (report.type === 'probed') countGatewayProbe(moment, report.exit);
  // Until it is restarted, the gateway of an earlier release sends other kinds too.
  else if (report.type === 'ejected' || report.type === 'restored' || report.type === 'silent')
    gatewayReports.push(report);
}
