import type { Log } from '../lib/log.ts';
import type { Supervisor } from '../supervisor/supervisor.ts';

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
  supervisor: Supervisor,
  signal: AbortSignal,
  log: Log,
  whenStarted?: () => Promise<void>,
): Promise<void> {
  const stopped = new Promise((resolve) => signal.addEventListener('abort', resolve));
  if (signal.aborted) return;
  try {
    // The processes start first, and the API loads while they do.
    await supervisor.start();
    process.on('SIGHUP', () => void supervisor.reload().catch(() => {}));
    const api = (await import('../admin/api/server.ts')).buildApi(supervisor, log);
    await api.listen(supervisor.layout.supervisor);
    try {
      await Promise.all([stopped, whenStarted?.()]);
    } finally {
      await api.close();
    }
  } finally {
    await supervisor.stop();
  }
}
