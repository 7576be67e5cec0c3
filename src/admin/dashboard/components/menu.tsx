import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { begin, type Action } from '../state/actions.ts';
import { Icon } from './icon.tsx';

export type MenuItem = Action | { label: string; open(): void };

const STEPS: Record<string, number> = { ArrowDown: 1, ArrowUp: -1 };

export function Menu({ subject, items }: { subject: string; items: MenuItem[] }): VNode {
  const [isOpen, setOpen] = useState(false);
  const root = useRef<HTMLDivElement>(null);
  const opener = useRef<HTMLButtonElement>(null);
  const choices = (): HTMLElement[] => [...(root.current?.querySelectorAll<HTMLElement>('[role=menuitem]') ?? [])];

  useLayoutEffect(() => {
    if (!isOpen) return undefined;
    choices()[0]?.focus();
    choices().at(-1)?.scrollIntoView({ block: 'nearest' });
    const listening = new AbortController();
    const closeIfOutside = ({ target }: Event): void => setOpen(Boolean(root.current?.contains(target as Node)));
    for (const type of ['pointerdown', 'focusin'])
      document.addEventListener(type, closeIfOutside, { signal: listening.signal });
    return () => listening.abort();
  }, [isOpen]);

  function close(): void {
    opener.current?.focus();
    setOpen(false);
  }

  function onKeyDown(event: KeyboardEvent): void {
    if (event.key === 'Escape') close();
    const step = STEPS[event.key];
    if (!step || !isOpen) return;
    event.preventDefault();
    const all = choices();
    all.at((all.indexOf(event.target as HTMLElement) + step) % all.length)?.focus();
  }

  function choose(item: MenuItem): void {
    close();
    if ('open' in item) item.open();
    else begin(item);
  }

  return (
    <div class="menu" ref={root} onKeyDown={onKeyDown}>
      <button
        ref={opener}
        class="square"
        aria-label={`Actions for ${subject}`}
        aria-haspopup="menu"
        aria-expanded={isOpen}
        onClick={() => setOpen(!isOpen)}
      >
        <Icon name="more" />
      </button>
      {isOpen && (
        <div role="menu">
          {items.map((item, place) => (
            <button key={place} role="menuitem" onClick={() => choose(item)}>
              {item.label}
            </button>
          ))}
        </div>
      )}
    </div>
  );
}
