/** The controls of forms and toolbars. */
import type { ComponentProps, VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';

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

/** Tells what was typed once the typing pauses. */
export function Search({ onSearch }: { onSearch: (text: string) => void }): VNode {
  const timer = useRef(0);
  function onInput(event: Event): void {
    const { value } = event.target as HTMLInputElement;
    clearTimeout(timer.current);
    timer.current = window.setTimeout(() => onSearch(value), TYPING_PAUSE_MS);
  }
  return <input type="search" aria-label="Search" placeholder="Search" onInput={onInput} />;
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
