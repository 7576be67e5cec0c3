import { Webhook } from '../admin/diagnostics/alerts/webhook.ts';
import { listenerFor } from '../admin/diagnostics/listener.ts';
import { Monitor } from '../admin/diagnostics/monitor.ts';
import { loadIntent } from '../cluster/deploy/intent-file.ts';
import type { Runtime, RuntimeContext } from '../cluster/runtime/runtime.ts';
import { SetupLoader } from '../cluster/setup/loader.ts';
import type { SupervisorParts } from '../supervisor/context.ts';
import { resetForColdStart } from '../supervisor/policy/placement/cold-start.ts';
import { State } from '../supervisor/policy/state.ts';
import { openStore } from '../supervisor/store/open.ts';
import { Supervisor } from '../supervisor/supervisor.ts';
import { tunnelsOf } from '../supervisor/tunnels.ts';

/** Aborts on SIGINT or SIGTERM. Later ones are ignored, as npm and the terminal each pass one on. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  // SIGHUP asks for a reload. Before there is anything to reload, it must not end the process.
  process.on('SIGHUP', () => {});
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => controller.abort());
  return controller.signal;
}

type WhenStarted = (supervisor: Supervisor) => Promise<void>;

/** Runs a supervisor and its API on `runtime` until the signal aborts. `whenStarted` runs beside them. */
export async function serve(runtime: Runtime, context: RuntimeContext, whenStarted?: WhenStarted): Promise<void> {
  const { dir, signal, log } = context;
  const loader = new SetupLoader({ dir, layout: runtime.layout, supply: runtime.supplyCores, signal, log });
  const state = new State(await loader.open(runtime.profile, 'missing'), await loadIntent(runtime.dir, log));
  if ((await runtime.prepare(state.setup.config)).isColdStart) resetForColdStart(state);
  try {
    if (!signal.aborted) await run({ ...context, runtime, loader, state }, whenStarted);
  } finally {
    await runtime.close();
  }
}

async function run(
  parts: Omit<SupervisorParts, 'store' | 'listener'> & RuntimeContext,
  whenStarted?: WhenStarted,
): Promise<void> {
  const { runtime, state, secrets, signal, log } = parts;
  const { layout } = runtime;
  const stopped = new Promise((resolve) => signal.addEventListener('abort', resolve));
  const ending = new AbortController();
  const monitor = new Monitor();
  const webhook = new Webhook({
    config: () => state.setup.config,
    tunnels: () => tunnelsOf({ layout, secrets }, state.intent),
    signal: ending.signal,
    log,
  });
  const store = await openStore({ config: state.setup.config, layout, secrets }, runtime.dir, log);
  const supervisor = new Supervisor({ ...parts, store, listener: listenerFor(monitor, webhook, log) });
  try {
    // The processes start first, and the API loads while they do.
    await supervisor.start();
    // A reload that fails has logged why.
    process.on('SIGHUP', () => void supervisor.reload().catch(() => {}));
    const api = (await import('../admin/api/server.ts')).buildApi(supervisor, monitor, log);
    await api.listen(supervisor.layout.supervisor);
    try {
      await Promise.all([stopped, whenStarted?.(supervisor)]);
    } finally {
      await api.close();
    }
  } finally {
    ending.abort();
    await supervisor.stop();
  }
}
