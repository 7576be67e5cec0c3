import type { Deployer } from '../../cluster/deploy/deployer.ts';
import type { ShareUsers } from '../../cluster/deploy/share.ts';
import { watchCapacity } from '../../cluster/haproxy/capacity.ts';
import { openFileLimit } from '../../lib/open-files.ts';
import type { ProcessStatus } from '../../cluster/runtime/process-manager.ts';
import type { Slot, Topology } from '../../cluster/topology/topology.ts';
import type { Report } from '../../gateway/messages.ts';
import { SECOND } from '../../lib/units.ts';
import type { Context } from '../context.ts';
import { USAGE_EVERY_MS } from '../policy/health/readings.ts';
import type { State } from '../policy/state.ts';
import type { Persistence } from '../store/persistence.ts';
import { listenToGateway } from './gateway-reports.ts';
import type { Metering } from './metering.ts';
import { watchNetwork } from './network-watch.ts';
import type { Refresher } from './refresh.ts';
import { cronFollowing } from './schedule.ts';
import type { SessionMemory } from './session-memory.ts';
import type { SiteMemory } from './site-memory.ts';

/** A shared core tells of its changes, so its many exits are seldom gone through. */
const SHARED_EVERY_MS = 10 * SECOND;

/** The jobs that have something to do every second. */
export interface Jobs {
  metering: Metering;
  deployer: Deployer;
  shareUsers: ShareUsers;
  refresher: Refresher;
  persistence: Persistence;
  siteMemory: SiteMemory;
  sessionMemory: SessionMemory;
}

/** Starts everything that looks at the world on a timer and posts what it sees. Gives the function that stops it all. */
export function startPolling(context: Context, jobs: Jobs): () => void {
  const { state, runtime, loop, signal, log } = context;
  const { post } = loop;
  const { metering, deployer, shareUsers, refresher, persistence } = jobs;
  const { layout, processes } = runtime;
  const networkHasChanged = watchNetwork();
  const speedTests = cronFollowing(
    () => (state.setup.config.speedTest || undefined)?.schedule,
    () => post({ type: 'speedTestsDue' }),
  );

  // Only deployed exits: what runs in a slot says nothing of the exit that is about to take it.
  const reportProcesses = (slots: Slot[], ownOnly = false): void => {
    const byExit = new Map<string, ProcessStatus>();
    for (const slot of slots) if (slot.exit) byExit.set(slot.exit.id, deployer.statusOf(slot));
    post({ type: 'processes', byExit, ownOnly });
  };
  let reported: { topology?: Topology; at: number; own: Slot[] } = { at: 0, own: [] };
  const reportAll = (): void => {
    const { topology } = deployer;
    const slots = topology?.slots ?? [];
    reported = { topology, at: performance.now(), own: slots.filter(({ core }) => !core) };
    reportProcesses(slots);
  };
  const usageDueAt = new Map<string, number>();
  const reportUsage = (): void => {
    const exits = reported.own.flatMap(({ name, exit }) =>
      exit && processes.status(name).running ? { name, id: exit.id } : [],
    );
    for (const id of usageDueAt.keys()) if (!exits.some((exit) => exit.id === id)) usageDueAt.delete(id);
    for (const { name, id } of exits) {
      if (performance.now() < (usageDueAt.get(id) ?? 0)) continue;
      // CPU use takes two readings, and a new exit should not wait long for its score.
      usageDueAt.set(id, performance.now() + (usageDueAt.has(id) ? USAGE_EVERY_MS : 1500));
      void processes.usage(name).then((usage) => usage && post({ type: 'usage', exit: id, usage }));
    }
  };

  const isByTheHundred = ({ type }: Report): boolean =>
    (type === 'probed' || type === 'saved') && !!state.intent.cores?.length;
  listenToGateway(
    layout.gateway.reports,
    (report) => {
      if (report.type === 'sessions') void jobs.sessionMemory.sync();
      else if (report.type === 'share') void metering.poll();
      else (isByTheHundred(report) ? loop.postSoon : post)({ type: 'reported', report });
    },
    signal,
  );
  const noteConnections = watchCapacity(openFileLimit(), log.warn);
  deployer.onStatus(reportAll);
  const timers = [
    setInterval(() => {
      if (networkHasChanged()) {
        log.info("this machine's network has changed, so every exit is probed again and none is quarantined");
        post({ type: 'networkChanged' });
      }
      if (reported.topology !== deployer.topology || performance.now() - reported.at >= SHARED_EVERY_MS) reportAll();
      else reportProcesses(reported.own, true);
      reportUsage();
      noteConnections(connectionsOf(state));
      void metering.poll();
      deployer.pass().catch(deployer.logFailure);
      void shareUsers.sync();
      refresher.tick();
      jobs.siteMemory.tick();
      void jobs.sessionMemory.sync();
      speedTests.follow();
    }, SECOND),
    setInterval(() => void persistence.flush(), 5 * SECOND),
  ];
  return () => {
    timers.forEach(clearInterval);
    speedTests.stop();
  };
}

function connectionsOf({ byExit }: State): number {
  let connections = 0;
  byExit.forEach(({ load }) => (connections += load.connections));
  return connections;
}
