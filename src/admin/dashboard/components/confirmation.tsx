import type { VNode } from 'preact';
import { awaitingConsent, perform } from '../state/actions.ts';
import { Dialog } from './dialog.tsx';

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
