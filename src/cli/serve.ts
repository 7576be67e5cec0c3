import type { FastifyInstance } from 'fastify';
import { Webhook } from '../admin/diagnostics/alerts/webhook.ts';
import { listenerFor } from '../admin/diagnostics/listener.ts';
import { Monitor } from '../admin/diagnostics/monitor.ts';
import { watchSummary } from '../admin/diagnostics/replica-summary.ts';
import { loadIntent } from '../cluster/deploy/intent-file.ts';
import type { Outdated, Runtime, RuntimeContext } from '../cluster/runtime/runtime.ts';
import { SetupLoader } from '../cluster/setup/loader.ts';
import { placePools } from '../cluster/topology/intent.ts';
import { topologyOf, type Topology } from '../cluster/topology/topology.ts';
import { SECOND } from '../lib/units.ts';
import { pollUntil } from '../lib/wait.ts';
import type { SupervisorParts } from '../supervisor/context.ts';
import { resetForColdStart } from '../supervisor/policy/placement/cold-start.ts';
import { exitState, State } from '../supervisor/policy/state.ts';
import { openReplicas } from '../supervisor/replicas/open.ts';
import { openStore } from '../supervisor/store/open.ts';
import { Supervisor } from '../supervisor/supervisor.ts';
import { tunnelsOf } from '../supervisor/tunnels.ts';

const LAST_ANSWERS_MS = 2 * SECOND;

export interface ServeOptions extends Pick<SupervisorParts, 'restart'> {
  /** Another supervisor has just stepped down. Nothing is fetched, and nothing that runs is started again. */
  isRestart?: boolean;
  /** One that has its setup already. */
  loader?: SetupLoader;
  /** The last step that may fail. No command is taken before it. */
  beforeListening?(this: void, supervisor: Supervisor, outdated?: Outdated): Promise<void>;
}

/** A supervisor that runs, with its API. */
export interface Serving {
  supervisor: Supervisor;
  loader: SetupLoader;
  stop(): Promise<void>;
  /** Stops deciding, and frees the API's port. The processes go on, and so does the request that asked for this. */
  stepDown(): Promise<void>;
  /** After `stepDown`, once that request has its answer. */
  closeApi(): Promise<void>;
}

export function loaderFor({ layout, supplyCores }: Runtime, { dir, signal, log }: RuntimeContext): SetupLoader {
  return new SetupLoader({ dir, layout, supply: supplyCores, signal, log });
}

/** Gives nothing if the user has asked to stop meanwhile. */
export async function startServing(
  runtime: Runtime,
  context: RuntimeContext,
  options: ServeOptions = {},
): Promise<Serving | undefined> {
  const replicas = await openReplicas(runtime, context);
  let serving: Serving | undefined;
  try {
    return (serving = await startOn(runtime, { ...context, replicas }, options));
  } finally {
    if (!serving) await replicas?.close();
  }
}

async function startOn(
  runtime: Runtime,
  context: RuntimeContext & Pick<SupervisorParts, 'replicas'>,
  options: ServeOptions,
): Promise<Serving | undefined> {
  const { isRestart, loader = loaderFor(runtime, context) } = options;
  loader.sharing = context.replicas;
  const setup = options.loader?.setup ?? (await loader.open(runtime.profile, isRestart ? 'never' : 'missing'));
  const state = new State(setup, await loadIntent(runtime.dir, context.log));
  if (context.replicas) state.exitMark = `-${context.replicas.id.slice(0, 4)}`;
  if ((await runtime.prepare(setup.config)).isColdStart) resetForColdStart(state);
  let serving: Serving | undefined;
  try {
    // After a restart, the gateway has counts that no supervisor has read.
    if (isRestart || !context.signal.aborted) serving = await run({ ...context, runtime, loader, state }, options);
    return serving;
  } finally {
    if (!serving) await runtime.close();
  }
}

/** The exits that run, under a profile that may have other pools by now. */
export function topologyBeforeStart({ setup, intent }: State, { layout }: Runtime, context: RuntimeContext): Topology {
  const placed = { ...intent, pools: structuredClone(intent.pools), slots: [...intent.slots] };
  placePools(placed, setup.config.pools);
  return topologyOf(setup, layout, context.secrets, placed);
}

async function run(
  parts: Omit<SupervisorParts, 'store' | 'listener'> & RuntimeContext,
  { isRestart, restart, beforeListening }: ServeOptions,
): Promise<Serving> {
  const { runtime, state, loader, secrets, replicas, log } = parts;
  const { layout } = runtime;
  const outdated = isRestart ? await runtime.spare?.(topologyBeforeStart(state, runtime, parts)) : undefined;
  for (const exit of state.intent.exits)
    if (outdated?.exits.includes(exit.id)) exitState(state, exit).placement.isOfOtherVersion = true;
  const ending = new AbortController();
  const monitor = new Monitor();
  const webhook = new Webhook({
    config: () => state.setup.config,
    tunnels: () => tunnelsOf({ layout, secrets }, state.intent),
    replicas,
    signal: ending.signal,
    log,
  });
  const store = await openStore({ config: state.setup.config, layout, secrets }, runtime.dir, log, replicas);
  const supervisor = new Supervisor({ ...parts, restart, store, listener: listenerFor(monitor, webhook, log) });
  const stopDeciding = (): Promise<void> => {
    ending.abort();
    return supervisor.stop();
  };
  let api: FastifyInstance;
  try {
    // The processes start first, and the API loads while they do.
    await supervisor.start();
    if (replicas) replicas.reports.summary = watchSummary(state, monitor);
    api = (await import('../admin/api/server.ts')).buildApi(supervisor, monitor, log);
    await api.ready();
    await beforeListening?.(supervisor, outdated);
    await api.listen(layout.supervisor);
  } catch (error) {
    await stopDeciding();
    throw error;
  }
  return {
    supervisor,
    loader,
    stop: () =>
      api
        .close()
        .finally(stopDeciding)
        .finally(() => runtime.close()),
    async stepDown() {
      api.server.close();
      await requestsLeft(api, 1);
      await supervisor.changes.idle();
      await stopDeciding().finally(() => runtime.processes.release());
    },
    async closeApi() {
      await requestsLeft(api, 0);
      api.server.closeAllConnections();
    },
  };
}

/** Gives the requests under way a moment to end, until only `count` are left. */
async function requestsLeft({ server }: FastifyInstance, count: number): Promise<void> {
  const areFew = (): Promise<boolean> => {
    server.closeIdleConnections();
    return new Promise((resolve) => server.getConnections((_, open) => resolve(open <= count)));
  };
  await pollUntil(areFew, { timeoutMs: LAST_ANSWERS_MS });
}
