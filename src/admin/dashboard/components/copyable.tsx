import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';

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
      <label>
        {label}
        <input ref={field} readOnly value={text} />
      </label>
      <button onClick={copy} onBlur={() => setCopied(false)}>
        {isCopied ? 'Copied' : 'Copy'}
      </button>
    </div>
  );
}
