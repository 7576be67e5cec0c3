/** The page and its search live in the address, as in `#upstreams?search=jp`, so Back and a reload keep them. */
import { signal } from '@preact/signals';

function read(): { page: string; query: URLSearchParams } {
  const [page = '', query] = location.hash.slice(1).split('?');
  return { page, query: new URLSearchParams(query) };
}

export const address = signal(read());
addEventListener('hashchange', () => (address.value = read()));

export function inAddress(name: string): string {
  return address.value.query.get(name) ?? '';
}

/** An empty value is left out. It adds no step to the history. */
export function putInAddress(values: Record<string, string>): void {
  const { page, query } = read();
  const entries = Object.entries({ ...Object.fromEntries(query), ...values }).filter(([, value]) => value);
  // Not `history.replaceState`, which refuses an address that holds a login.
  location.replace(`#${page}${entries.length > 0 ? `?${new URLSearchParams(entries)}` : ''}`);
}
