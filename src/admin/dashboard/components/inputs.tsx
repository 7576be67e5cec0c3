/** The controls of forms and toolbars. */
import type { ComponentProps, VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { inAddress, putInAddress } from '../state/address.ts';

const TYPING_PAUSE_MS = 200;

export function Field({ label, ...input }: { label: string } & ComponentProps<'input'>): VNode {
  return (
    <label>
      {label}
      <input {...input} />
    </label>
  );
}

interface ChoiceProps<Value extends string> {
  label: string;
  value: Value;
  /** Each value with its wording. */
  options: Record<Value, string>;
  onChange: (value: Value) => void;
}

export function Choice<Value extends string>({ label, value, options, onChange }: ChoiceProps<Value>): VNode {
  return (
    <select aria-label={label} value={value} onChange={(event) => onChange(event.currentTarget.value as Value)}>
      {Object.entries<string>(options).map(([option, wording]) => (
        <option key={option} value={option}>
          {wording}
        </option>
      ))}
    </select>
  );
}

/** Puts what was typed in the address, as `search`, once the typing pauses. Paging starts afresh then. */
export function Search(): VNode {
  const search = inAddress('search');
  const [typed, setTyped] = useState(search);
  const sent = useRef(search);
  useEffect(() => void (search === sent.current || setTyped((sent.current = search))), [search]);
  useEffect(() => {
    if (typed === sent.current) return undefined;
    const timer = setTimeout(() => putInAddress({ search: (sent.current = typed), offset: '' }), TYPING_PAUSE_MS);
    return () => clearTimeout(timer);
  }, [typed]);
  const onInput = (event: Event): void => setTyped((event.target as HTMLInputElement).value);
  return <input type="search" aria-label="Search" placeholder="Search" value={typed} onInput={onInput} />;
}

export function Copyable({ label, text }: { label: string; text: string }): VNode {
  const field = useRef<HTMLInputElement>(null);
  const [isCopied, setCopied] = useState(false);
  function copy(): void {
    field.current?.select();
    // navigator.clipboard is missing over plain HTTP on a LAN, where this page often is.
    setCopied(document.execCommand('copy'));
  }
  return (
    <div class="copyable">
      <Field label={label} ref={field} readOnly value={text} />
      <button onClick={copy} onBlur={() => setCopied(false)}>
        {isCopied ? 'Copied' : 'Copy'}
      </button>
    </div>
  );
}
