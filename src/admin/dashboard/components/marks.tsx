/** The small things that stand in a cell. */
import type { ComponentChildren, VNode } from 'preact';
import { formatSize } from '../../../lib/units.ts';
import { fromNow, size, UNKNOWN } from '../state/format.ts';

export type Tone = 'ok' | 'warn' | 'critical' | 'info' | 'plain';
type Text = string | false | null;
type Bytes = number | null;

const FLAG_LETTER_OFFSET = 0x1f1e6 - 'A'.charCodeAt(0);
const NEARLY_FULL = 0.9;

export function Badge({ tone, children }: { tone: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Country({ code }: { code: string | null }): VNode {
  if (!code || !/^[a-z]{2}$/i.test(code)) return <>{UNKNOWN}</>;
  const letters = code.toUpperCase();
  const flag = String.fromCodePoint(...[...letters].map((letter) => letter.charCodeAt(0) + FLAG_LETTER_OFFSET));
  return (
    <span class="country" title={new Intl.DisplayNames('en', { type: 'region' }).of(letters)}>
      <span aria-hidden="true">{flag}</span> {letters}
    </span>
  );
}

/** `bdi` keeps a name's right-to-left marks from turning its neighbours round. */
export function Name({ name, details = [], error }: { name: string; details?: Text[]; error?: Text }): VNode {
  const below = details.filter(Boolean).join(' · ');
  return (
    <>
      <bdi class="name">{name}</bdi>
      {below && <small>{below}</small>}
      {error && <small class="critical">{error}</small>}
    </>
  );
}

export function When({ at }: { at: string | null }): VNode {
  if (!at) return <>{UNKNOWN}</>;
  return (
    <time dateTime={at} title={new Date(at).toLocaleString()}>
      {fromNow(at)}
    </time>
  );
}

export function Allowance({ used, total, per = '' }: { used: Bytes; total: Bytes; per?: string }): VNode {
  if (!total) return <>{size(used)}</>;
  const share = Math.min(1, (used ?? 0) / total);
  return (
    <>
      {size(used)} <span class="muted">of {formatSize(total) + per}</span>
      <div class={`bar ${share === 1 ? 'critical' : share >= NEARLY_FULL ? 'warn' : 'info'}`}>
        <div style={{ width: `${share * 100}%` }} />
      </div>
    </>
  );
}

export function Problem({ text }: { text?: string }): VNode | null {
  return text ? (
    <p class="banner critical" role="alert">
      {text}
    </p>
  ) : null;
}
