import type { VNode } from 'preact';

const OUTLINES = {
  overview: 'M3 12h4l3-8 4 16 3-8h4',
  connections: 'M4 8h16M16 4l4 4-4 4M20 16H4M8 12l-4 4 4 4',
  sites: 'M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M3 12h18M12 3c-5 5-5 13 0 18M12 3c5 5 5 13 0 18',
  success: 'M4 13l5 5L20 7',
  timeline: 'M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M12 7v5l3 2',
  upstreams: 'M4 4h16v6H4zM4 14h16v6H4zM8 7h.01M8 17h.01',
  subscriptions: 'M5 11a8 8 0 0 1 8 8M5 4a15 15 0 0 1 15 15M6 18h.01',
  users: 'M12 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8M4 21c0-4 4-6 8-6s8 2 8 6',
  routes: 'M3 12h5c5 0 3-6 8-6h5M8 12c5 0 3 6 8 6h5M18 3l3 3-3 3M18 15l3 3-3 3',
  report: 'M5 20v-7M12 20V4M19 20V9',
  link: 'M14 4h6v6M20 4l-9 9M18 14v6H4V6h6',
  theme: 'M20 14A8 8 0 1 1 10 4a7 7 0 0 0 10 10',
  more: 'M5 11.5v1M12 11.5v1M19 11.5v1',
  close: 'M6 6l12 12M18 6L6 18',
};

export type IconName = keyof typeof OUTLINES;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
      <path d={OUTLINES[name]} />
    </svg>
  );
}
