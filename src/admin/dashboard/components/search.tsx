import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';

const TYPING_PAUSE_MS = 200;

/** Tells what was typed once the typing pauses. */
export function Search({ onSearch }: { onSearch: (text: string) => void }): VNode {
  const timer = useRef(0);
  function onInput(text: string): void {
    clearTimeout(timer.current);
    timer.current = window.setTimeout(() => onSearch(text), TYPING_PAUSE_MS);
  }
  return (
    <input
      type="search"
      aria-label="Search"
      placeholder="Search"
      onInput={(event) => onInput(event.currentTarget.value)}
    />
  );
}
