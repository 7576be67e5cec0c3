/** What happens around a click: the question before it, and the notice while it runs and after. */
import { signal } from '@preact/signals';
import { messageOf } from '../../../lib/errors.ts';
import { SECOND } from '../../../lib/units.ts';
import { outcomeOf } from './api.ts';
import { refresh } from './polling.ts';

const SHOWN_MS = 8 * SECOND;

export interface Action {
  label: string;
  /** What it is done to. */
  subject: string;
  /** What it would cost. With this, the user is asked first. */
  warning?: string | (() => Promise<string>);
  run(): Promise<{ message: string }>;
}

export interface Notice {
  id: number;
  state: 'running' | 'done' | 'failed';
  text: string;
}

export const notices = signal<Notice[]>([]);
export const awaitingConsent = signal<(Action & { warning: string }) | undefined>(undefined);
let lastId = 0;

export function begin(action: Action): void {
  const { warning } = action;
  if (!warning) void perform(action);
  else if (typeof warning === 'string') awaitingConsent.value = { ...action, warning };
  else
    void outcomeOf(warning()).then(({ data, error }) =>
      data ? begin({ ...action, warning: data }) : perform({ ...action, run: () => Promise.reject(new Error(error)) }),
    );
}

export async function perform(action: Action): Promise<void> {
  const text = `${action.label}: ${action.subject}…`;
  // A double click is one wish.
  if (notices.value.some((notice) => notice.state === 'running' && notice.text === text)) return;
  const id = ++lastId;
  const settle = (state: Notice['state'], text: string): void => {
    notices.value = notices.value.map((notice) => (notice.id === id ? { id, state, text } : notice));
  };
  notices.value = [...notices.value.filter(({ state }) => state === 'running'), { id, state: 'running', text }];
  try {
    settle('done', (await action.run()).message);
    setTimeout(() => dismiss(id), SHOWN_MS);
  } catch (error) {
    settle('failed', messageOf(error));
  }
  refresh();
}

export function dismiss(id: number): void {
  notices.value = notices.value.filter((notice) => notice.id !== id);
}
