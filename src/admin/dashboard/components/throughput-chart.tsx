import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import type { OverviewView } from '../../api/responses/overview.ts';
import { clock, figure, speed, UNKNOWN } from '../state/format.ts';

const HEIGHT = 150;
const TICK_SECONDS = [5, 15, 30, 60, 120, 300, 600, 3600, 86_400];
// A canvas cannot follow the style sheet, so these colours suit both themes.
const AXIS = {
  stroke: '#7d8597',
  font: '11px system-ui',
  ticks: { show: false },
  grid: { stroke: '#7d859726', width: 1 },
};

const series = (label: string, colour: string): uPlot.Series => ({
  label,
  stroke: colour,
  fill: `${colour}26`,
  width: 2,
  points: { show: false },
  paths: uPlot.paths.spline?.(),
  value: (_, mbps) => speed(mbps),
});

const OPTIONS: Omit<uPlot.Options, 'width'> = {
  height: HEIGHT,
  cursor: { y: false, drag: { x: false } },
  scales: { y: { range: (_, __, most) => [0, Math.max(1, most * 1.15)] } },
  axes: [
    {
      ...AXIS,
      size: 28,
      space: 64,
      incrs: TICK_SECONDS,
      values: (_, times) => times.map((seconds) => clock(seconds * 1000)),
    },
    { ...AXIS, size: 44, values: (_, speeds) => speeds.map((mbps) => figure(mbps)) },
  ],
  series: [
    { label: 'Time', value: (_, seconds) => (seconds ? clock(seconds * 1000) : UNKNOWN) },
    series('Down', '#6479f0'),
    series('Up', '#17a98c'),
  ],
};

export function ThroughputChart({ samples }: { samples: OverviewView['throughput'] }): VNode {
  const box = useRef<HTMLDivElement>(null);
  const chart = useRef<uPlot | null>(null);
  useEffect(() => {
    const element = box.current;
    if (!element) return undefined;
    const plot = (chart.current = new uPlot({ ...OPTIONS, width: element.clientWidth }, [[], [], []], element));
    const observer = new ResizeObserver(() => plot.setSize({ width: element.clientWidth, height: HEIGHT }));
    observer.observe(element);
    return () => {
      observer.disconnect();
      plot.destroy();
    };
  }, []);
  useEffect(() => {
    chart.current?.setData([
      samples.map(({ at }) => Date.parse(at) / 1000),
      samples.map(({ down_mbps }) => down_mbps),
      samples.map(({ up_mbps }) => up_mbps),
    ]);
  }, [samples.at(-1)?.at]);
  return (
    <div class={samples.length > 1 ? 'chart' : 'chart unready'} role="img" aria-label="Throughput over time">
      <div ref={box} />
    </div>
  );
}
