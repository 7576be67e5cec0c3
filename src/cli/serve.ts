import { Webhook } from '../admin/diagnostics/alerts/webhook.ts';
import { listenerFor } from '../admin/diagnostics/listener.ts';
import { Monitor } from '../admin/diagnostics/monitor.ts';
import { layoutOf } from '../cluster/topology/layout.ts';
import { openStore } from '../supervisor/store/open.ts';
import { Supervisor, type SupervisorParts } from '../supervisor/supervisor.ts';
import { tunnelsOf } from '../supervisor/tunnels.ts';

/** Aborts on SIGINT or SIGTERM. Later ones are ignored, as npm and the terminal each pass one on. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  // SIGHUP asks for a reload. Before there is anything to reload, it must not end the process.
  process.on('SIGHUP', () => {});
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => controller.abort());
  return controller.signal;
}

/** Runs the supervisor and its API until `signal` aborts. `whenStarted` runs beside them. */
export async function serve(
  parts: Omit<SupervisorParts, 'store' | 'listener'>,
  signal: AbortSignal,
  whenStarted?: (supervisor: Supervisor) => Promise<void>,
): Promise<void> {
  const stopped = new Promise((resolve) => signal.addEventListener('abort', resolve));
  if (signal.aborted) return;
  const { state, secrets, log } = parts;
  const layout = layoutOf(parts.site);
  const ending = new AbortController();
  const monitor = new Monitor();
  const webhook = new Webhook({
    config: () => state.setup.config,
    tunnels: () => tunnelsOf({ layout, secrets }, state.intent),
    signal: ending.signal,
    log,
  });
  const store = await openStore({ config: state.setup.config, layout, secrets }, parts.stage.dir, log);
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
