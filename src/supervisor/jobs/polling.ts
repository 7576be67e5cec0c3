import type { Deployer } from '../../cluster/deploy/deployer.ts';
import type { ShareUsers } from '../../cluster/deploy/share.ts';
import { openFileLimit, watchCapacity } from '../../cluster/haproxy/capacity.ts';
import type { ProcessManager } from '../../cluster/runtime/process-manager.ts';
import type { Layout } from '../../cluster/topology/layout.ts';
import type { Log } from '../../lib/log.ts';
import { total } from '../../lib/numbers.ts';
import { SECOND } from '../../lib/units.ts';
import type { Event } from '../policy/events.ts';
import { USAGE_EVERY_MS } from '../policy/health/readings.ts';
import type { State } from '../policy/state.ts';
import type { Persistence } from '../store/persistence.ts';
import { listenToGateway } from './gateway-reports.ts';
import type { Metering } from './metering.ts';
import { watchNetwork } from './network-watch.ts';
import type { Refresher } from './refresh.ts';
import { cronFollowing } from './schedule.ts';

export interface PollingParts {
  state: State;
  layout: Layout;
  metering: Metering;
  processes: ProcessManager;
  deployer: Deployer;
  shareUsers: ShareUsers;
  refresher: Refresher;
  persistence: Persistence;
  post(event: Event): void;
  log: Log;
}

/** Starts everything that looks at the world on a timer and posts what it sees. Gives the function that stops it all. */
export function startPolling(parts: PollingParts): () => void {
  const { state, processes, deployer, refresher, persistence, log } = parts;
  const networkHasChanged = watchNetwork();
  const speedTests = cronFollowing(
    () => (state.setup.config.speedTest || undefined)?.schedule,
    () => parts.post({ type: 'speedTestsDue' }),
  );

  // Only deployed exits: what runs in a slot says nothing of the exit that is about to take it.
  const deployed = (): { name: string; id: string }[] =>
    (deployer.topology?.slots ?? []).flatMap(({ name, exit }) => (exit ? [{ name, id: exit.id }] : []));
  const reportProcesses = (): void =>
    parts.post({
      type: 'processes',
      byExit: Object.fromEntries(deployed().map(({ name, id }) => [id, processes.status(name)])),
    });
  const usageDueAt = new Map<string, number>();
  const reportUsage = (): void => {
    const exits = deployed().filter(({ name }) => processes.status(name).running);
    for (const id of usageDueAt.keys()) if (!exits.some((exit) => exit.id === id)) usageDueAt.delete(id);
    for (const { name, id } of exits) {
      if (performance.now() < (usageDueAt.get(id) ?? 0)) continue;
      // CPU use takes two readings, and a new exit should not wait long for its score.
      usageDueAt.set(id, performance.now() + (usageDueAt.has(id) ? USAGE_EVERY_MS : 1500));
      void processes.usage(name).then((usage) => usage && parts.post({ type: 'usage', exit: id, usage }));
    }
  };

  const reports = listenToGateway(parts.layout.gateway.reports, (report) => parts.post({ type: 'reported', report }));
  const capacity = openFileLimit().then((limit) => watchCapacity(limit, log.warn));
  processes.onChange(reportProcesses);
  const timers = [
    setInterval(() => {
      if (networkHasChanged()) {
        log.info("this machine's network has changed, so every exit is probed again and none is quarantined");
        parts.post({ type: 'networkChanged' });
      }
      reportProcesses();
      reportUsage();
      void capacity.then((note) => note(total([...state.byExit.values()].map(({ load }) => load.connections))));
      reports.ensure();
      void parts.metering.poll();
      deployer.pass().catch(deployer.logFailure);
      void parts.shareUsers.sync();
      refresher.tick();
      speedTests.follow();
    }, SECOND),
    setInterval(() => void persistence.flush(), 5 * SECOND),
  ];
  return () => {
    timers.forEach(clearInterval);
    speedTests.stop();
    reports.close();
  };
}
