drawCharts(element("charts"), data.charts);
