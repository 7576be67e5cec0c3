import type { Log } from '../../lib/log.ts';
import type { SupervisorListener } from '../../supervisor/context.ts';
import type { Webhook } from './alerts/webhook.ts';
import type { Monitor } from './monitor.ts';

/** Feeds the monitor from a supervisor, and sends its alerts to the log and the webhook. */
export function listenerFor(monitor: Monitor, webhook: Webhook, log: Log): SupervisorListener {
  return {
    stored: monitor,
    hung: (process) => monitor.incidents.noteHang(process, Date.now()),
    decided: ({ level, pool, message }) =>
      monitor.timeline.add({ at: Date.now(), kind: 'decision', level, pool, message }),
    turned(state, storeTrouble) {
      for (const news of monitor.look(state, storeTrouble, performance.now(), Date.now())) {
        if (news.status === 'firing') log.warn(`alert: ${news.alert.message}`);
        else log.info(`alert cleared: ${news.alert.message}`);
        webhook.send(news);
      }
    },
  };
}
