"""What every layer uses: records, scenarios, the runtime, files and configs."""
