import type { VNode } from 'preact';
import { dismiss, notices } from '../state/actions.ts';
import { Icon } from './icon.tsx';

const TONES = { running: 'info', done: 'ok', failed: 'critical' };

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
