import { signal } from '@preact/signals';
import { useEffect, useState } from 'preact/hooks';
import { messageOf } from '../../../lib/errors.ts';
import { MINUTE, SECOND } from '../../../lib/units.ts';
import { call, loginRefused } from './api.ts';

const WHILE_HIDDEN_MS = MINUTE;
const AFTER_FAILURE_MS = 2 * SECOND;
const TIMEOUT_MS = 8 * SECOND;

export interface Polled<Answer> {
  /** The latest answer, which outlasts a failure. */
  data?: Answer;
  error?: string;
}

const round = signal(0);

/** Has everything on the page ask again now. */
export function refresh(): void {
  round.value++;
}

document.addEventListener('visibilitychange', () => document.hidden || refresh());

export function usePolled<Answer>(path: string, everyMs: number): Polled<Answer> {
  const [polled, setPolled] = useState<Polled<Answer>>({});
  useEffect(() => {
    if (loginRefused.value) return undefined;
    let ended = false;
    let timer: number | undefined;
    async function poll(): Promise<void> {
      const outcome = await call<Answer>('GET', path, { signal: AbortSignal.timeout(TIMEOUT_MS) }).then(
        (data): Polled<Answer> => ({ data }),
        (error): Polled<Answer> => ({ error: messageOf(error) }),
      );
      if (ended) return;
      setPolled(({ data }) => ({ data, ...outcome }));
      const pause = outcome.error ? AFTER_FAILURE_MS : everyMs;
      timer = window.setTimeout(() => void poll(), document.hidden ? Math.max(pause, WHILE_HIDDEN_MS) : pause);
    }
    void poll();
    return () => {
      ended = true;
      clearTimeout(timer);
    };
  }, [path, everyMs, round.value, loginRefused.value]);
  return polled;
}
