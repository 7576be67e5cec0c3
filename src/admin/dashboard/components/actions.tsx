/** An action as the user meets it: its button, the question before it, and the notice of how it went. */
import type { VNode } from 'preact';
import { awaitingConsent, begin, dismiss, notices, perform, type Action } from '../state/actions.ts';
import { Dialog } from './dialog.tsx';
import { Icon } from './icon.tsx';

const TONES = { running: 'info', done: 'ok', failed: 'critical' };

export function ActionButton({ action, symbol }: { action: Action; symbol?: string }): VNode {
  return (
    <button class={symbol && 'square'} aria-label={action.label} title={action.label} onClick={() => begin(action)}>
      {symbol ?? action.label}
    </button>
  );
}

export function Confirmation(): VNode | null {
  const action = awaitingConsent.value;
  if (!action) return null;
  const close = (): void => (awaitingConsent.value = undefined);
  const agree = (): void => {
    close();
    void perform(action);
  };
  return (
    <Dialog title={`${action.label}: ${action.subject}?`} onClose={close}>
      <p>{action.warning}</p>
      <footer>
        <button onClick={close}>Cancel</button>
        <button class="danger" onClick={agree}>
          {action.label}
        </button>
      </footer>
    </Dialog>
  );
}

export function Notices(): VNode {
  return (
    <div class="notices" role="log" aria-label="Outcomes">
      {notices.value.map(({ id, state, text }) => (
        <div key={id} class={`notice ${TONES[state]}`}>
          <span>{text}</span>
          <button class="square" aria-label="Dismiss" onClick={() => dismiss(id)}>
            <Icon name="close" />
          </button>
        </div>
      ))}
    </div>
  );
}
