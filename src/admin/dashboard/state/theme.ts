import { effect, signal } from '@preact/signals';

const THEMES = ['auto', 'light', 'dark'] as const;
const KEY = 'exitpool-theme';

export const theme = signal(THEMES.find((name) => name === storage()?.getItem(KEY)) ?? 'auto');

effect(() => void (document.documentElement.dataset.theme = theme.value));

export function nextTheme(): void {
  theme.value = THEMES[(THEMES.indexOf(theme.value) + 1) % THEMES.length] ?? theme.value;
  storage()?.setItem(KEY, theme.value);
}

/** A browser that blocks site data throws at the mere mention. */
function storage(): Storage | undefined {
  try {
    return localStorage;
  } catch {
    return undefined;
  }
}
