import type { Timeline, TimelineEvent } from '../../diagnostics/reports/timeline.ts';
import { timeOf } from './nodes.ts';

export interface TimelineView {
  /** Newest first. */
  events: (Omit<TimelineEvent, 'at' | 'pool'> & { at: string; pool: string | null })[];
}

export function timelineOf(timeline: Timeline, limit: number): TimelineView {
  return {
    events: timeline.latest(limit).map((event) => ({ ...event, at: timeOf(event.at), pool: event.pool ?? null })),
  };
}
